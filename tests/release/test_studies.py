"""Today's code opens and resumes the release's studies, and its commands print all they did."""

import json
import shutil

import pandas as pd
import pytest

from tests.release.run_folders import document, lost_from_folder
from tests.release.versions import lost, side_by_side

pytestmark = pytest.mark.slow

MODES = "none,rule,local,local-limit,distributed,central,flatten,volt-var,envelope,negotiated,probe"
BATTERY = "--capacity-kwh", 9, "--power-kw", 4.5
COMMANDS = {
    "powerflow": ("street", "--load-kw", 3),
    "inspect": ("street-data/meters.csv", "--unit", "kWh"),
    "plan": ("day.csv", *BATTERY, "--critical", "11:00-15:00"),
    "flatten": ("day.csv", *BATTERY, "--feeder", "{inputs}/street", "--bus", "Farm", "--studies"),
    "lifetime": ("own.toml", "--days", 0.25, "--chemistries", "lfp"),
}


@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_prints_the_keys_that_it_printed(release, today, inputs, command):
    file, *flags = (str(word).format(inputs=inputs) for word in COMMANDS[command])
    released, now = side_by_side(lambda v: v.json(command, inputs / file, *flags), release, today)
    assert released
    assert not lost(released, now)


def assert_reported_alike(release, today, folder, tmp_path):
    """Today's report on a released folder has the release's tables, and passes its audit."""
    released, now = side_by_side(
        lambda v: v.json("report", folder, "--out", tmp_path / f"{v.name}-report"), release, today
    )
    assert not lost(released, now)
    assert now["audit"]["steps"] > 0
    assert now["audit"]["failed_steps"] == 0
    assert now["audit"]["difference_max_pu"] < 0.001
    old, new = (tmp_path / f"{v.name}-report/report.tables" for v in (release, today))
    assert (names := {file.name for file in old.iterdir()})
    assert not names - {file.name for file in new.iterdir()}
    return (tmp_path / "today-report/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(("scenario", "home"), [("own.toml", "Mill 1"), ("island.toml", "store")])
def test_a_released_run_is_reported(release, today, inputs, tmp_path, scenario, home):
    # The folder must be enough, so the files that it was made from are gone by then.
    shutil.copytree(inputs, copies := tmp_path / "inputs")
    release.call("trial", copies / scenario, out=tmp_path / "run")
    shutil.rmtree(copies)
    assert home in assert_reported_alike(release, today, tmp_path / "run", tmp_path)


def test_a_released_comparison_is_reported_and_replaced(release, today, inputs, tmp_path):
    out, kept = tmp_path / "comparison", tmp_path / "kept"
    compare = "compare", inputs / "own.toml", "--modes", "none,rule", "--workers", 1, "--out", out
    released = release.json(*compare)
    shutil.copytree(out, kept)
    assert document(kept / "compare.json")["yardstick"]["outcome"] == "optimal"
    assert_reported_alike(release, today, kept, tmp_path)

    assert not lost(released, today.json(*compare, "--force"))
    assert not lost(document(kept / "compare.json"), document(out / "compare.json"))
    assert not lost_from_folder(kept / "rule", out / "rule")


def test_an_interrupted_sweep_runs_only_what_is_left(release, today, inputs, tmp_path):
    """Every mode is in the grid, since what identifies a point depends on its mode."""
    out = tmp_path / "sweep"
    grid = "--modes", MODES, "--vary", "load.scale=1.5", "--seeds", 4, "--days", 1 / 48
    sweep = "sweep", inputs / "own.toml", *grid, "--workers", 1, "--out", out
    released = release.json(*sweep)
    columns, record = pd.read_csv(out / "sweep.csv").columns, document(out / "sweep.json")
    # As it is left if it is stopped before the first row's result has come.
    for name in f"sweep.points/{record['points'][0]}.json", "sweep.csv", "sweep.parquet":
        (out / name).unlink()

    now = today.json(*sweep)
    assert now["reused"] == len(released["rows"]) - 1 == MODES.count(",")
    assert not lost(released["rows"][1:], now["rows"][1:], values=True)
    assert now["rows"][0]["load_kwh"] == pytest.approx(released["rows"][0]["load_kwh"])
    assert not lost(released, now)
    assert not lost(record, document(out / "sweep.json"))
    for written in pd.read_csv(out / "sweep.csv"), pd.read_parquet(out / "sweep.parquet"):
        assert list(written["mode"]) == MODES.split(",")
        assert set(columns) <= set(written.columns)

    # Its results must not pass for those of another scenario.
    assert today.ask("command", *map(str, sweep), "--set", "battery.soc=0.6")[0] == 2


def test_a_sweep_of_sizing_studies_is_reused(release, today, inputs, tmp_path):
    """It has no files of its own but the feeder's, and no table of options."""
    release.call("init", scenario := tmp_path / "street.toml", feeder=inputs / "street")
    grid = "--job", "size", "--vary", "size.battery_cost=50,100", "--set", "size.method=direct"
    sweep = "sweep", scenario, *grid, "--days", 0.25, "--workers", 1, "--out", tmp_path / "sweep"
    released, now = release.json(*sweep), today.json(*sweep)
    assert now["reused"] == 2
    assert not lost(released["rows"], now["rows"], values=True)


def test_a_sizing_study_goes_on_from_its_checkpoint(release, today, inputs, tmp_path):
    """One of the batteries is detailed and has its own ageing map, which the cuts depend on."""
    out = tmp_path / "sizing"
    choices = "--days", 0.5, "--buses", "Mill 1,Farm", "--horizon", 8, "--ageing"
    size = "size", inputs / "own.toml", *choices, "--out", out
    released = release.json(*size, "--max-iterations", 2)
    cuts = document(out / "checkpoint.json")["iterations"]
    assert (released["stopped"], len(cuts)) == ("iteration limit", 2)
    sized = shutil.copy(out / "sized.toml", out / "released.toml")
    # A search that began again would find the same cuts, so one is marked.
    checkpoint = document(out / "checkpoint.json")
    cuts[0]["operating_cost"] = checkpoint["iterations"][0]["operating_cost"] - 1e-6
    (out / "checkpoint.json").write_text(json.dumps(checkpoint | {"iterations": cuts}))

    other = [*map(str, size), "--resume", "--set", "load.scale=2"]
    assert today.ask("command", *other)[0] == 2

    now = today.json(*size, "--resume", "--max-iterations", 4)
    assert not lost(released, now)
    assert not lost(cuts, document(out / "checkpoint.json")["iterations"][:2], values=True)
    assert now["iterations"] > 2
    assert now["total_cost"] <= released["total_cost"] + 1e-6
    assert today.call("trial", sized, days=1 / 48)["mode"] == "central"
