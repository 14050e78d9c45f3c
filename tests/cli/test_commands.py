import json
import subprocess
import sys

import pytest

from tests.cli.commands import cli, cli_json


def test_powerflow_without_load_gives_the_source_voltage():
    homes = cli_json("powerflow", "european-lv", "--load-kw", 0)["households"]
    assert len(homes) == 55
    assert homes["LOAD55"]["voltage_v"] == pytest.approx([1.05 * 416 / 3**0.5])


def test_init_then_trial_prints_a_table_and_makes_a_folder(tmp_path):
    assert cli("init", cwd=tmp_path).returncode == 0
    done = cli(
        "trial",
        "scenario.toml",
        "--days",
        0.05,
        "--beside",
        "none",
        "--set",
        "pv.peak_kw=2",
        cwd=tmp_path,
    )
    assert done.stdout.split()[:3] == ["scenario", "none", "distributed"]
    (folder,) = (tmp_path / "runs").iterdir()
    assert json.loads((folder / "run.json").read_text())["scenario"]["pv"]["peak_kw"] == 2


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        (["trial", "nowhere.toml"], 2, "nowhere.toml: No such file"),
        (["trial", "--set", "pv.peek_kw=1", "--days", -1], 2, "pv.peek_kw: unknown key"),
        (["trial", "--workers", 2], 2, "processes"),
        (["plan", "x.csv", "--capacity-kwh", 0, "--power-kw", 1], 2, "--capacity-kwh"),
        (["powerflow", "--load-kw", 5000], 1, "no solution"),
    ],
)
def test_failures_have_a_status_and_a_cause_but_no_traceback(tmp_path, arguments, status, cause):
    done = cli(*arguments, "--json", cwd=tmp_path)
    assert (done.returncode, done.stdout, list(tmp_path.iterdir())) == (status, "", [])
    assert cause in done.stderr
    assert "Traceback" not in done.stderr


def test_help_loads_no_numerical_library():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "feederflex", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert "trial" in done.stdout
    assert "typer" in done.stderr
    assert "numpy" not in done.stderr
