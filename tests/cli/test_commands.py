import json
import subprocess
import sys

import pytest

import feederflex
from tests.cli.commands import cli, cli_json

HEADER = "time,load_kw,pv_kw,buy_price,sell_price\n"
BATTERY = {"capacity_kwh": 10, "power_kw": 1}


def test_plan_gives_every_reference_optimum(shared):
    folder = shared / "reference" / "household"
    cases = json.loads((folder / "cases.json").read_text())
    assert len(cases) >= 7
    for case in cases:
        plan = feederflex.plan(folder / case["file"], **case["options"])
        assert {key: plan[key] for key in case["expected"]} == pytest.approx(
            case["expected"], abs=2e-4
        )


def test_plan_from_the_command_line(tmp_path):
    (tmp_path / "day.csv").write_text(
        HEADER + "2024-06-10 12:00,0,3,0.3,0.1\n2024-06-10 13:00,2,0,0.3,0.1\n"
    )
    options = [
        "plan",
        tmp_path / "day.csv",
        "--capacity-kwh",
        10,
        "--power-kw",
        1,
        "--efficiency",
        1,
    ]
    plan = cli_json(*options, "--critical", "11:00-15:00")
    assert (plan["battery_kw"], plan["feed_in_limit_kw"], plan["cost"]) == (
        [1, -1],
        2,
        pytest.approx(0.1),
    )
    assert "8.00 kWh short" in cli(*options, "--soc-target", 1).stdout


@pytest.mark.parametrize(
    ("day", "hours"), [("2024-03-31", [1, 3, 4]), ("2024-10-27", [1, 2, 2, 3])]
)
def test_plan_over_a_change_of_the_clocks_needs_the_zone(tmp_path, day, hours):
    path = tmp_path / "day.csv"
    path.write_text(
        HEADER + "".join(f"{day} {h:02}:{m},1,0,0.5,0\n" for h in hours for m in ("00", "30"))
    )
    with pytest.raises(feederflex.InputError, match=r"line \d.*--timezone"):
        feederflex.plan(path, **BATTERY)
    assert feederflex.plan(path, **BATTERY, timezone="Europe/Berlin")["cost"] == pytest.approx(
        0.5 * len(hours)
    )


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("2024-06-10 09:00,,0,0.3,0.1", "line 3, load_kw"),
        ("2024-06-10 09:00,1,-2,0.3,0.1", "line 3, pv_kw: -2 is negative"),
        ("2024-06-10 09:00,1,0,nan,0.1", "line 3, buy_price"),
        ("2024-06-10 09:00,1,5,0,0.3,0.1", "line 3: 6 values for 5 columns"),
        ("2024-06-10 08:00,1,0,0.3,0.1", "line 3: 0 minutes"),
    ],
)
def test_plan_names_the_faulty_cell(tmp_path, row, cause):
    (tmp_path / "day.csv").write_text(f"{HEADER}2024-06-10 08:00,1,0,0.3,0.1\n{row}\n")
    with pytest.raises(feederflex.InputError, match=cause):
        feederflex.plan(tmp_path / "day.csv", **BATTERY)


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
