import numpy as np
import pytest

import feederflex
from feederflex_agents.device import Setpoint
from feederflex_sims.plants.home import HOME_COLUMNS, SimulatedHome
from feederflex_sims.scenario.setup import load_setup
from tests.sims.runs import NOON, phases, read_run, run

CROWDED = NOON | {"pv.homes": "all", "pv.peak_kw": 7, "pv.inverter_kva": 8, "battery.soc": 1}


def test_distributed_clears_the_default_day():
    none, distributed = (feederflex.trial(mode=mode) for mode in ("none", "distributed"))
    assert (none["steps"], none["overvoltage_minutes"], none["messages"]) == (1440, 210, 0)
    assert distributed["overvoltage_minutes"] == distributed["curtailed_kwh"] == 0
    assert (none["uses_future"], distributed["uses_future"]) == (False, True)


@pytest.mark.slow
def test_reactive_power_follows_rebalancing_and_curtailment_is_last():
    without = feederflex.trial(overrides=CROWDED)
    assert without["overvoltage_minutes"] > 60
    assert without["curtailed_kwh"] == 0
    assert without["events"]["reactive.relaxed"] <= without["events"]["rebalance.relaxed"]

    summary = feederflex.trial(overrides=CROWDED | {"coordinator.curtailment": True})
    assert summary["overvoltage_minutes_10min"] == 0
    assert summary["voltage_max_pu_10min"] > 1.094  # and no more is cut than needed


def test_the_plain_scheme_curtails_the_same_share_of_every_export(tmp_path):
    plain = {"coordinator.curtailment": True, "coordinator.feedback": False}
    result = run(tmp_path, CROWDED | plain)
    assert result.summary["overvoltage_minutes_10min"] == 0
    assert result.summary["voltage_max_pu_10min"] > 1.094  # and no more is cut than needed
    rows = result.households.query("time == time.iloc[1000] and soc.isna() and curtailed_kw > 0")
    shares = rows.curtailed_kw / (rows.pv_kw + rows.curtailed_kw - rows.load_kw)
    assert len(shares) > 35
    assert np.ptp(shares) < 0.002


@pytest.mark.parametrize(("day", "steps"), [("2024-03-31", 46), ("2024-10-27", 50)])
def test_days_on_which_the_clocks_change(tmp_path, day, steps):
    window = [{"hours": "06:00-22:00", "buy_price": 0.4}]
    changes = {"time.start": day, "time.day_start": "00:00", "tariff.windows": window}
    result = run(tmp_path, changes | {"time.step_s": 1800}, mode="local-limit")
    local = result.feeder.time.dt.tz_convert("Europe/Berlin")
    assert len(local) == steps
    assert ((result.feeder.buy_price > 0.3) == local.dt.hour.between(6, 21)).all()
    finer = feederflex.trial(mode="none", overrides=changes | {"time.step_s": 300})
    for key in ("load_kwh", "pv_kwh"):
        assert result.summary[key] == pytest.approx(finer[key])


def test_a_load_of_megawatts_names_its_step_and_leaves_a_readable_folder(tmp_path):
    with pytest.raises(
        feederflex.RunError, match=r"step 1, at 2016-06-10 06:00:00 UTC.*no solution"
    ):
        run(tmp_path, {"homes.LOAD55.load.annual_kwh": 1e7})
    result = read_run(tmp_path)
    assert (result.run["finished"], result.summary["steps"], len(result.households)) == (
        False,
        0,
        0,
    )
    assert "no solution" in result.run["failure"]


def test_a_persistence_agent_is_told_nothing_of_the_future():
    setup = load_setup("european-lv", {"agent.forecast": "persistence"})
    known = setup.known_to_agent(setup.homes[1])
    assert known.load_kw.end_s == known.pv_kw.end_s == setup.start_s
    summary = feederflex.trial(mode="local", overrides=NOON | {"agent.forecast": "persistence"})
    assert (summary["uses_future"], summary["events"]) == (False, {})


@pytest.mark.parametrize(
    ("setpoint", "pv_kw", "battery_kw", "kvar"),
    [
        (Setpoint(1e9, 1e9, 1e9), 3.4, 4.5, 0),
        (Setpoint(-1e9, -5, 9), 0, 0, 0),
        (Setpoint(np.nan), 3.4, 0, 0),
        (Setpoint(0, 3, -9), 3, 0, 1.453),
    ],
)
def test_the_plant_keeps_its_limits_whatever_it_is_told(
    european, setpoint, pv_kw, battery_kw, kvar
):
    home = SimulatedHome(european.homes[1])
    row = dict(zip(HOME_COLUMNS, home.run(1.0, 0.0, 5.0, setpoint), strict=False))
    found = row["pv_kw"], row["curtailed_kw"], row["battery_kw"], row["support_kvar"]
    assert found == pytest.approx((pv_kw, 5 - pv_kw, battery_kw, kvar), abs=1e-3)


def test_blocks_do_not_change_the_summary(tmp_path, monkeypatch):
    whole = feederflex.trial(mode="rule", overrides=NOON)
    monkeypatch.setattr("feederflex_sims.results.recorder.BLOCK_ROWS", 55 * 7)
    result = run(tmp_path, mode="rule")
    assert len(list((tmp_path / "households.parquet").iterdir())) == 18
    assert result.households.time.is_monotonic_increasing
    figures = {
        key: value for key, value in whole.items() if isinstance(value, float) and key != "wall_s"
    }
    assert {key: result.summary[key] for key in figures} == pytest.approx(figures)


def test_voltage_is_null_on_phases_that_a_home_lacks(tmp_path):
    rows = run(tmp_path, mode="none").households.groupby("household").first()
    assert phases(rows, "voltage_{}_pu").loc[["LOAD1", "LOAD2"]].notna().to_numpy().tolist() == [
        [True, False, False],
        [True, True, True],
    ]


def test_a_run_is_replaced_only_by_force_and_other_files_stay(tmp_path):
    run(tmp_path, mode="none")
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(feederflex.InputError, match="--force"):
        run(tmp_path, mode="rule")
    with pytest.raises(feederflex.InputError, match="not a mode"):
        run(tmp_path, mode="typo", force=True)
    assert read_run(tmp_path).summary["mode"] == "none"
    assert run(tmp_path, mode="rule", force=True).summary["mode"] == "rule"
    assert (tmp_path / "notes.txt").read_text() == "mine"
