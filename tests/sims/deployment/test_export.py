"""Exports logs that are written by hand, and reports on them."""

import csv
import os
import re
import shutil
import sqlite3
import tempfile
import tracemalloc
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import feederflex
from feederflex import InputError
from feederflex.api.configs import read_any_config
from feederflex.cli.commands.export import command
from feederflex_coordinator.runtime.feeder_file import read_deployed
from feederflex_coordinator.runtime.history import Period, note_period
from feederflex_coordinator.runtime.trial_log import LogReader, TrialLog
from feederflex_inputs.networks.feeders import read_feeder
from feederflex_protocols.messages import HEAD_METER, Backlog, Hello, Reading
from tests.sims.deployment.pilots import HOMES, deploy_pilot
from tests.sims.deployment.rig import ROOT

START_S = 1_796_083_200.0  # 2026-12-01
MODELLED = {"feeder.source": str(ROOT / "examples/street"), "coordinator.model": "exact"}
PHASES = {"Müller": 1, "Farm": 3, "School": 1, "Corner 1": 1, "School 1": 1, "School 2": 1}
PHASES |= {"Mill 1": 1, HEAD_METER: 3}


class Log:
    """Times are in minutes from `START_S`."""

    def __init__(self, folder):
        self.folder, self.path = folder, folder / "street/coordinator/state/state.sqlite"

    def begin(self, minute, mode="distributed", **more):
        files = read_deployed(read_any_config(self.path.parents[1])).files
        with closing(TrialLog(self.path)) as log:
            note_period(log, START_S + 60 * minute, Period(files.digest, mode, **more), files)

    def add(self, name, minutes, load_kw=1.0, pv_kw=0.0, voltage_pu=1.0, **more):
        count = PHASES[name]
        values = ((each,) * count for each in (voltage_pu, (load_kw - pv_kw) / count, 0.0))
        own = load_kw, 0.0, pv_kw, 0.5, *values, 0.0
        readings = tuple(Reading(k + 1, START_S + 60 * k, *own, **more) for k in minutes)
        with closing(TrialLog(self.path)) as log:
            log.add_member(Hello(name, (0, 1, 2)[:count]))
            log.add_readings(Backlog(name, readings))

    def export(self, source=None):
        return feederflex.export(source or self.folder / "street", self.folder / "run", force=True)

    def table(self, name):
        return pd.read_parquet(self.folder / f"run/{name}.parquet")

    def report(self):
        found = feederflex.report(self.folder / "run")
        with (self.folder / "run/report.tables/comparison.csv").open(encoding="utf-8-sig") as file:
            return " ".join(found["findings"]), {row[0]: row[1:] for row in csv.reader(file)}


@pytest.fixture
def log(tmp_path):
    return Log(tmp_path)


def test_homes_that_were_not_seen_are_unknown(log, capsys):
    """Field fault 27."""
    deploy_pilot(log.folder, overrides=MODELLED | {"participants.homes": ["Mill 1"]})
    log.begin(0)
    log.add("Mill 1", range(61))
    command(deployment=log.folder / "street", out=log.folder / "run", force=False, as_json=False)
    assert "Within the limits unknown" in " ".join(capsys.readouterr().out.split())
    summary = log.export()
    assert (summary["within_limits"], summary["coverage"]) == (None, pytest.approx(0.2))
    assert (summary["voltage_unknown_minutes"], summary["load_kwh"]) == (60, pytest.approx(1))
    for figure in "network_loss_kwh", "peak_import_kw", "overload_minutes", "total_cost":
        assert summary[figure] is None
    others = log.table("households").query("household != 'Mill 1'")
    assert (len(others), set(others["quality"])) == (240, {"unknown"})
    assert others.select_dtypes(float).isna().all(axis=None)
    assert log.table("homes")["load_kwh"].isna().sum() == 4
    findings, modes = log.report()
    assert "Whether the voltage held its limits is unknown." in findings
    assert modes["Within the limits"] == modes["Highest line loading (%)"] == ["unknown"]


def test_a_street_that_is_measured_whole_agrees_with_another_solver(log):
    deploy_pilot(log.folder, overrides=MODELLED, more="tariff.buy_price = 0.3\n")
    log.begin(0)
    model = read_feeder(MODELLED["feeder.source"])
    power_kva = np.array([[4, 0, 0], [0, 4, 0], [0, 0, 4], [4, 0, 0], [4 / 3] * 3], complex)
    voltages_pu = model.reference_solver()(power_kva)
    with closing(TrialLog(log.path)) as written:
        for name, kw, pu in zip(model.homes(), power_kva.real, voltages_pu, strict=True):
            own = tuple(pu[kw > 0].tolist()), tuple(kw[kw > 0].tolist()), (0.0,) * sum(kw > 0), 0.0
            steps = (Reading(k + 1, START_S + 60 * k, 4.0, 0.0, 0.0, 0.5, *own) for k in range(31))
            written.add_readings(Backlog(name, tuple(steps)))
    summary = log.export()
    assert (summary["within_limits"], summary["coverage"]) == (True, 1)
    assert summary["model_error_max_pu"] < 1e-4
    assert summary["bill_total"] == pytest.approx(0.3 * 20 / 2)
    assert 0 < summary["network_loss_kwh"] < 0.2
    assert summary["peak_import_kw"] == pytest.approx(
        20 + 2 * summary["network_loss_kwh"], rel=1e-4
    )
    assert "The voltage held its limits" in log.report()[0]
    assert "≈" in (log.folder / "run/report.html").read_text("utf-8")


def test_each_period_has_its_own_homes_and_mode_from_the_log_alone(log):
    """Field fault 28."""
    deploy_pilot(log.folder)
    log.begin(0, shadow=("Farm",), only_shadow=True)
    log.begin(30)
    log.add("Farm", range(61), pv_kw=9, voltage_pu=1.12)
    deploy_pilot(log.folder, {name: HOMES[name] for name in ("School", "Müller")})
    log.begin(60, "rule")
    log.begin(105, None)
    log.add("Müller", range(121), pv_kw=3)
    log.add("School", range(60, 91))
    log.add("School", range(91, 121), voltage_pu=1.3, bridged=True)
    shutil.move(log.path, log.folder / "alone.sqlite")
    shutil.rmtree(log.folder / "street")
    summary = log.export(log.folder / "alone.sqlite")
    assert (summary["steps"], summary["pv_kwh"]) == (120, pytest.approx(9 + 2 * 3))
    assert (summary["within_limits"], summary["overvoltage_minutes"]) == (False, 60)
    periods = log.table("periods")
    assert periods["mode"].tolist() == ["distributed", "rule", "paused"]
    assert list(map(list, periods["households"])) == [list(HOMES), *[["School", "Müller"]] * 2]
    assert periods["minutes"].tolist() == [60, 45, 15]
    assert log.table("households").groupby("quality").size().to_dict() == {
        **{"measured": 60 + 120 + 30, "estimated": 30, "unknown": 60}
    }
    findings, modes = log.report()
    assert modes["Figure"] == ["distributed, in shadow", "distributed", "rule", "paused"]
    assert modes["Within the limits"] == ["no", "no", "unknown", "unknown"]
    assert summary["conditions"]["distributed, in shadow"]["pv_kwh"] == pytest.approx((9 + 3) / 2)
    assert "for at least 60 min" in findings


def test_days_of_two_modes_are_compared_by_home_and_day(log):
    deploy_pilot(log.folder, {"Farm": "abc,12,,"}, overrides={"time.step_s": 900})
    log.begin(0, "rule")
    log.begin(1440)
    log.add("Farm", range(0, 121, 15), pv_kw=5, voltage_pu=1.11)
    log.add("Farm", range(135, 2881, 15), pv_kw=5)
    log.export()
    findings, modes = log.report()
    assert "for 120 min a day in rule (unknown for 0% of the time); 0 min a day in" in findings
    assert list(map(float, modes["Export (kWh a home and day)"])) == pytest.approx([96, 96])


@pytest.mark.parametrize("alone", [False, True])
def test_a_log_that_names_no_street_is_exported_whole_and_says_what_it_assumes(log, alone):
    """As release 0.1.0 wrote it, and with a home that has left since."""
    deploy_pilot(log.folder, {"School": "b,,,"})
    log.add("Farm", range(61), pv_kw=9)
    log.add("School", range(61))
    with closing(sqlite3.connect(log.path)) as database:
        database.executescript("DROP TABLE periods; DROP TABLE streets")
    summary = log.export(log.path if alone else None)
    assert (summary["pv_kwh"], summary["within_limits"]) == (pytest.approx(9), None)
    assert list(summary["conditions"]) == ["unknown, assumed" if alone else "distributed, assumed"]
    assert log.report()


def test_a_head_meter_gives_the_transformers_loading_with_no_home_known(log):
    deploy_pilot(log.folder, overrides={"coordinator.head_meter": True})
    log.begin(0)
    log.add(HEAD_METER, range(11), load_kw=200)
    summary = log.export()
    assert summary["transformer_loading_max_percent"] == pytest.approx(100 * 200 / 160, rel=0.01)
    assert (summary["peak_import_kw"], summary["overload_minutes"]) == (pytest.approx(200), 10)
    assert (summary["overvoltage_minutes"], summary["load_kwh"]) == (None, None)
    assert "A branch was overloaded" in log.report()[0]


def test_a_metered_transformer_is_not_called_unknown_with_the_lines(log):
    deploy_pilot(log.folder, overrides={"coordinator.head_meter": True})
    log.begin(0)
    log.add(HEAD_METER, range(11), load_kw=80)
    assert log.export()["within_limits"] is None
    assert re.search(r"transformer held its rating.* for 10 min.* is 50 %", log.report()[0])


def test_a_split_phase_street_with_no_model_has_its_own_head_meter(log):
    """60 kW on two legs of a 50 kVA transformer."""
    homes = {"Müller": "ab,5,,", "School": "a,,,"}
    supply = "transformer_kva,wiring,voltage_v\n50,split-phase,240\n"
    deploy_pilot(log.folder, homes, supply=supply, overrides={"coordinator.head_meter": True})
    log.begin(0)
    with closing(TrialLog(log.path)) as written:
        own = 60.0, 0.0, 0.0, 0.0, (1.0, 1.0), (30.0, 30.0), (0.0, 0.0), 0.0
        steps = (Reading(k + 1, START_S + 60 * k, *own) for k in range(11))
        written.add_readings(Backlog(HEAD_METER, tuple(steps)))
    summary = log.export()
    assert summary["peak_import_kw"] == pytest.approx(60)
    assert summary["transformer_loading_max_percent"] == pytest.approx(120, rel=0.02)


@pytest.mark.skipif(os.name != "posix", reason="needs modes of files")
def test_a_user_who_may_only_read_can_open_the_log():
    """Root may write anywhere, so it becomes another user for the while."""
    with tempfile.TemporaryDirectory() as scratch, closing(TrialLog(Path(scratch, "live"))) as live:
        live.add_member(Hello("Farm", (0,)))
        live.commit()
        (copy := Path(scratch, "copy")).mkdir()
        for suffix in "", "-wal":
            shutil.copyfile(f"{scratch}/live{suffix}", copy / f"killed{suffix}")
        live.sql.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        shutil.copyfile(f"{scratch}/live", copy / "stopped")
        for path in *copy.iterdir(), copy, Path(scratch):
            path.chmod(0o555)
        user = os.geteuid()
        os.seteuid(user or 65534)
        try:
            for name in "killed", "stopped":
                with LogReader(copy / name) as reader:
                    assert reader.members() == [Hello("Farm", (0,))]
        finally:
            os.seteuid(user)
            for path in copy, Path(scratch):
                path.chmod(0o700)


@pytest.mark.parametrize("killed", [False, True])
def test_a_read_only_copy_is_exported_and_left_as_it_is(log, killed):
    """Field fault 34. After a kill, the last readings are in the write-ahead log."""
    deploy_pilot(log.folder)
    log.begin(0)
    copy = log.folder / "copy"
    with closing(sqlite3.connect(log.path)) as held:
        if killed:
            held.execute("SELECT * FROM readings").fetchall()
        log.add("Farm", range(31))
        shutil.copytree(log.path.parents[1], copy, ignore=shutil.ignore_patterns("*-shm"))
    assert (copy / "state/state.sqlite-wal").exists() == killed
    before = {path: path.is_file() and path.read_bytes() for path in copy.rglob("*")}
    for path in before:
        path.chmod(0o500)
    try:
        assert log.export(copy)["steps"] == 30
    finally:
        for path in before:
            path.chmod(0o700)
    if os.name == "posix" and os.geteuid():  # root may write all the same
        assert {path: path.is_file() and path.read_bytes() for path in copy.rglob("*")} == before


def test_what_is_no_log_is_named(log):
    deploy_pilot(log.folder)
    log.add("Farm", [0])
    (log.folder / "notes.txt").write_text("no database" * 100)
    for source, named in {
        "street": "no whole step",
        "notes.txt": "not a database",
        "x": "No such",
    }.items():
        with pytest.raises(InputError, match=named):
            log.export(log.folder / source)
    assert not (log.folder / "run").exists()


def test_the_length_of_the_blocks_changes_no_figure(log, monkeypatch):
    deploy_pilot(log.folder)
    log.begin(0)
    log.begin(95, "rule")
    draw = np.random.default_rng(0)
    for name in HOMES:
        for first in range(7, 200, 25):
            values = draw.uniform((0, 0, 0.88), (3, 5, 1.12)).tolist()
            log.add(name, range(first, first + draw.integers(20, 26)), *values)
    whole, tables = log.export(), [log.table(name) for name in ("households", "feeder", "events")]
    monkeypatch.setattr("feederflex_sims.deployment.exporting.run.BLOCK_ROWS", 1)
    parts = log.export()
    for name, table in zip(("households", "feeder", "events"), tables, strict=True):
        pd.testing.assert_frame_equal(log.table(name), table)
    numbers = {k: v for k, v in whole.items() if isinstance(v, float) and k != "wall_s"}
    assert {key: parts[key] for key in numbers} == pytest.approx(numbers)
    assert whole["import_kwh"] - whole["export_kwh"] == pytest.approx(
        whole["load_kwh"] - whole["pv_kwh"]
    )


@pytest.mark.slow
def test_memory_does_not_grow_with_the_log(log):
    deploy_pilot(log.folder)
    log.begin(0)
    peaks = []
    for first, last in (0, 7), (179, 180):
        log.add("Farm", range(1440 * first, 1440 * last))
        tracemalloc.start()
        steps = log.export()["steps"]
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert steps == 180 * 1440 - 1
    assert peaks[1] < 1.5 * peaks[0] < 100e6


def test_a_home_with_live_prices_is_billed_by_those_that_it_knew(log):
    deploy_pilot(log.folder, more="tariff.buy_price = 0.3\n")
    log.begin(0)
    log.add("Farm", range(21), load_kw=6.0)
    log.add("Müller", range(10), load_kw=6.0, prices=(0.1, 0.0))
    log.add("Müller", range(10, 21), load_kw=6.0, prices=(None, 0.0))
    log.export()
    bills = log.table("homes").set_index("household").bill
    assert (bills["Farm"], bills["Müller"]) == pytest.approx((2 * 0.3, 1 * 0.1))
