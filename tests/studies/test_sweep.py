import json
import runpy
import shutil
from pathlib import Path

import pandas as pd
import pytest

import feederflex
from feederflex.api.sweep import sweep
from feederflex.cli.commands.sweep import _axis
from feederflex_protocols.modes import MODES
from feederflex_studies.jobs.grid import make_points
from feederflex_studies.jobs.job import TRIAL
from tests.cli.commands import cli
from tests.sims.street import figures, write_street
from tests.studies import own_modes


def test_a_cluster_gives_the_serial_result_across_a_stop_and_a_lost_worker(
    cluster, tmp_path, monkeypatch
):
    monkeypatch.setitem(MODES, "idle", own_modes.IDLE)
    inputs, out = tmp_path / "inputs", tmp_path / "out"
    street = write_street(inputs)
    grid = {"modes": ["idle", "distributed"], "vary": {"pv.peak_kw": [4, 6, 9]}, "seeds": [0, 1]}
    serial = [
        {"pv.peak_kw": kw, "seed": seed}
        | feederflex.trial(street, mode=mode, overrides={"pv.peak_kw": kw, "seed": seed})
        for mode in grid["modes"]
        for kw in (4, 6, 9)
        for seed in (0, 1)
    ]
    options = {"scheduler": cluster.address, "out": out}

    def stop_at_three(done, _):
        if done == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sweep(street, **grid, **options, progress=stop_at_three)
    kept = {file: file.stat().st_mtime_ns for file in (out / "sweep.points").iterdir()}

    def hide_the_inputs_then_kill_a_worker(done, _):
        if done == 3:
            inputs.rename(tmp_path / "hidden")
        if done == 4:
            cluster.workers[0].kill()

    result = sweep(street, **grid, **options, progress=hide_the_inputs_then_kill_a_worker)
    (tmp_path / "hidden").rename(inputs)
    assert result["reused"] == len(kept) == 3
    assert kept == {file: file.stat().st_mtime_ns for file in kept}
    for row, expected in zip(result["rows"], serial, strict=True):
        counts = {k.removeprefix("events."): v for k, v in row.items() if "events." in k and v}
        assert {k: (row | {"events": counts})[k] for k in figures(expected)} == figures(expected)
    costs = [each["total_cost"] for each in serial]
    assert len(set(costs)) >= 6
    assert list(pd.read_parquet(out / "sweep.parquet")["total_cost"]) == costs
    assert list(pd.read_csv(out / "sweep.csv", float_precision="round_trip")["total_cost"]) == costs

    grown = sweep(street, **grid | {"seeds": [0, 1, 2]}, **options)
    assert (grown["reused"], len(grown["rows"])) == (12, 18)
    with (inputs / "feeders/street.json").open("a") as file:
        file.write("\n")
    with pytest.raises(feederflex.InputError, match="another grid, scenario or version"):
        sweep(street, **grid | {"seeds": [0, 1, 2]}, **options)

    monkeypatch.setitem(MODES, "raising", own_modes.RAISING)
    with pytest.raises(feederflex.RunError, match=r"(?s)1 of 2 points.*mode=raising: ZeroDivision"):
        sweep(street, modes=["none", "raising"], **options, force=True)
    assert len(list((out / "sweep.points").iterdir())) == 1


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "something to vary"),
        ({"vary": {"pv.peak_kw": []}}, "no values"),
        ({"vary": {"pv.peak_kw": 3}}, "a list of values"),
        ({"vary": {"pv.peak_kw": [3, 3]}}, "twice"),
        ({"vary": {"pv.peak_kv": [3]}}, "pv.peak_kv: unknown key"),
        ({"vary": {"battery.soc_min": [0.2, 0.5], "battery.soc_max": [1, 0.4]}}, "soc_max=0.4"),
        ({"vary": {"time.days": [1]}, "days": 2}, "both set and varied"),
        ({"vary": {"seed": [1]}, "seeds": [2]}, "varied twice"),
        ({"vary": {"pv.peak_kw": range(200)}, "seeds": range(200)}, "40,000 points"),
        ({"seeds": range(10**12)}, "limit"),
        ({"seeds": [1], "workers": 0}, "1 or more"),
    ],
)
def test_a_bad_grid_is_refused_before_anything_is_written(tmp_path, options, cause):
    with pytest.raises(feederflex.InputError, match=cause):
        sweep(**options, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("k=3, 4.5", [3, 4.5]),
        ("k=all,1-5,5", ["all", "1-5", 5]),
        ('k="1,2",["a","b"]', ["1,2", ["a", "b"]]),
    ],
)
def test_values_on_the_command_line(text, values):
    assert _axis(text) == ("k", values)


def test_a_bundle_holds_the_files_that_a_feeder_reads_in_turn(tmp_path):
    inputs = shutil.copytree(Path(__file__).parents[2] / "examples/street", tmp_path / "in/tables")
    (inputs.parent / "parts").mkdir()
    (inputs.parent / "parts/line.dss").write_text("New Line.l bus1=sourcebus bus2=b length=0.1")
    (inputs / "master.dss").write_text(
        "New Circuit.c basekv=0.4\nRedirect ../parts/line.dss\n"
        "New Load.home bus1=b.1 phases=1 kv=0.23 kw=1\n"
    )
    street = inputs / "street.toml"
    street.write_text('mode = "none"\ntime.days = 0.01')
    grid = {"feeder.source": [".", str(inputs / "lines.csv"), "master.dss"]}
    expected = [
        feederflex.trial(street, overrides={"feeder.source": s}) for s in grid["feeder.source"]
    ]
    points, bundle = make_points(street, {}, grid, TRIAL)
    shutil.rmtree(inputs.parent)
    for point, summary in zip(points, expected, strict=True):
        with bundle.unpacked(point.tables) as (source, tables):
            assert figures(TRIAL.run(source, tables, point.mode)) == figures(summary)


def test_hosting_capacity_ends_at_the_first_size_that_fails():
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples/hosting_capacity.py"))
    rows = pd.DataFrame(
        [
            ("a", 3, 10, 0),
            ("a", 2, 0, 0),
            ("a", 4, 0, 0),
            ("b", 2, 0, 5),
            ("b", 3, 0, 6),
            ("c", 2, 10, 0),
        ],
        columns=["mode", "pv.peak_kw", "overvoltage_minutes_10min", "curtailed_kwh"],
    ).assign(undervoltage_minutes_10min=0, overload_minutes_10min=0, pv_kwh=100)
    assert example["hosting_capacity_kw"](rows).fillna(0).to_dict() == {"a": 2, "b": 2, "c": 0}


@pytest.mark.slow
def test_the_local_cluster_keeps_a_point_with_no_solution_as_a_row(tmp_path):
    street = write_street(tmp_path)
    words = ["--modes", "none", "--vary", "load.annual_kwh=3000,1e7", "--workers", 1]
    done = cli("sweep", street, *words, "--out", tmp_path / "out", "--json")
    assert done.returncode == 0, done.stderr
    good, bad = json.loads(done.stdout)["rows"]
    alone = feederflex.trial(street, mode="none", overrides={"load.annual_kwh": 3000})
    assert (good["failure"], good["total_cost"]) == (None, alone["total_cost"])
    assert (bad["total_cost"], "no solution" in bad["failure"]) == (None, True)
    assert "warning: mode=none, load.annual_kwh=10000000.0" in done.stderr
