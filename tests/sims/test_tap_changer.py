"""A tap changer in a trial, under a supply that jumps."""

import numpy as np
import pandas as pd
import pytest

import feederflex
from tests.oracles.opendss_flow import open_script
from tests.sims.runs import phases, run
from tests.sims.scenario.own_scripts import ONE_STEP, scenario_of
from tests.sims.test_wiring import FEEDERS, SUNNY, WIRED, street


def jumping(folder):
    """Twelve steps of five minutes, with 1.06 pu from the fourth to the eighth."""
    times = pd.date_range("2016-06-10 11:00", periods=36, freq="5min")
    level_pu = np.repeat([1.0, 1.06, 1.0], [15, 5, 16])
    pd.DataFrame({"time": times, "voltage_pu": level_pu}).to_csv(folder / "up.csv", index=False)
    keys = {"supply.source": "up.csv", "tap_changer.delay_s": 300, "feeder.source_pu": 1.0}
    return street(folder, WIRED), SUNNY | keys


@pytest.mark.parametrize(
    "mode", [m if m == "distributed" else pytest.param(m, marks=pytest.mark.slow) for m in FEEDERS]
)
def test_every_mode_runs_behind_it_and_its_operations_are_counted(tmp_path, mode):
    scenario, keys = jumping(tmp_path)
    done = run(tmp_path / "run", keys, scenario, mode=mode)
    assert done.feeder["tap_position"].tolist() == [0, 0, 0, 0, -1, -2, -2, -2, -2, -1, 0, 0]
    assert done.summary["tap_operations"] == 4
    assert not done.events["kind"].str.startswith("model.").any()
    drawn_kw = phases(done.households, "grid_{}_kw").sum(axis=1).groupby(done.households.time).sum()
    balance_kw = done.feeder["import_kw"] - done.feeder["loss_kw"]
    assert balance_kw.to_numpy() == pytest.approx(drawn_kw.to_numpy(), abs=1e-3)


def test_envelopes_count_on_the_voltage_that_the_relay_holds(tmp_path):
    """A supply 5 % high behind two steps down is a supply at 0.9975 pu."""
    scenario, keys = street(tmp_path, WIRED), SUNNY | {"mode": "envelope", "pv.scale": 1.5}
    tapped = run(tmp_path / "tapped", keys | {"tap_changer.enabled": True}, scenario)
    level = run(tmp_path / "level", keys | {"feeder.source_pu": 1.05 * 0.95}, scenario)
    assert set(tapped.feeder["tap_position"]) == {-2}
    assert level.summary["curtailed_kwh"] > 1
    assert tapped.summary["curtailed_kwh"] == pytest.approx(level.summary["curtailed_kwh"], 0.01)


@pytest.mark.slow
def test_a_position_gives_the_voltages_of_that_tap_in_opendss(tmp_path):
    scenario = scenario_of(tmp_path, "New Load.works bus1=oak kv=0.4 kw=60 kvar=20")
    keys = ONE_STEP | {"tap_changer.target_pu": 1.06}
    done = run(tmp_path / "run", keys, scenario)
    assert done.feeder["tap_position"].tolist() == [2]
    dss = open_script(tmp_path / "lane.dss")
    dss.Text.Command(f"edit transformer.kiosk wdg=1 tap={1 / 1.05}")
    dss.Solution.Solve()
    dss.Circuit.SetActiveBus("oak")
    found_pu = phases(done.households, "voltage_{}_pu").to_numpy()[0]
    assert found_pu == pytest.approx(dss.Bus.puVmagAngle()[::2], abs=1e-5)


@pytest.mark.slow
def test_other_launchers_agree_and_the_report_shows_it(tmp_path):
    scenario, keys = jumping(tmp_path)
    keys |= {"mode": "none"}
    own = run(tmp_path / "run", keys, scenario).feeder["tap_position"].tolist()
    for name, options in (
        ("apart", {"launch": "processes"}),
        ("wall", {"clock": "wall", "speed": 1000}),
    ):
        done = run(tmp_path / name, keys, scenario, **options)
        assert done.feeder["tap_position"].tolist() == own
    report = feederflex.report(tmp_path / "run")
    assert report["audit"]["difference_max_pu"] < 1e-5
    table = pd.read_csv(tmp_path / "run/report.tables/taps.csv")
    assert table["Operations"].tolist() == [np.abs(np.diff(own)).sum()]
