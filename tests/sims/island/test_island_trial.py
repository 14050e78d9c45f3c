"""Mode `microgrid` against the nonlinear plant."""

from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest

import feederflex
from feederflex_coordinator.strategies.microgrid import staged
from feederflex_coordinator.strategies.microgrid.mpc import Mpc
from feederflex_sims.kinds import load_trial
from feederflex_sims.trial import run_trial
from tests.oracles.island_nlp import IslandNlp
from tests.sims.island.island_runs import BUNDLED, both, breaches, farm, run_island


def of(result, name):
    return result.households[result.households.household == name].reset_index()


def test_loads_take_their_power_and_pv_gives_all_that_it_has(tmp_path):
    result = run_island(tmp_path)
    heater = of(result, "heating-barn")
    assert heater.load_kw.to_numpy() == pytest.approx(10 * heater.voltage_a_pu**2)
    assert of(result, "pump").load_kw.to_numpy() == pytest.approx(10)
    assert result.summary["pv_kwh"] > 10
    assert (result.summary["curtailed_kwh"], result.summary["shed_kwh"]) == (0, 0)
    assert (breaches(result.summary), result.summary["events"]) == ({}, {"mpc.optimal": 20})
    assert (result.summary["forecasts"], result.summary["uses_future"]) == (["past-average"], False)


def test_with_full_batteries_pv_is_curtailed(tmp_path):
    result = run_island(tmp_path, both(soc=0.998))
    assert result.summary["curtailed_kwh"] > 3
    assert 0.999 < result.summary["soc_max"] < 1
    assert (breaches(result.summary), result.summary["shed_kwh"]) == ({}, 0)
    assert (result.feeder.frequency_hz == 50).all()


def test_with_empty_batteries_load_is_shed_evenly_and_reported(tmp_path):
    result = run_island(tmp_path, both(soc=0.201) | {"pv.roof.source": sun(tmp_path, 200)})
    pump, heater = of(result, "pump"), of(result, "heating-barn")
    assert (pump.load_kw + pump.shed_kw).to_numpy() == pytest.approx(10)
    assert pump.shed_kw.to_numpy() == pytest.approx(heater.shed_kw)
    assert result.summary["shed_kwh"] == pytest.approx(3 * pump.shed_kw.sum() / 60)
    assert 3 < result.summary["shed_kwh"] < 7
    assert result.summary["events"]["load.shed"] == result.summary["shed_minutes"] == 20
    assert (breaches(result.summary), result.summary["soc_min"] > 0.2) == ({}, True)


def test_it_goes_dark_with_no_source_and_starts_again_with_the_sun(tmp_path):
    source = sun(tmp_path, [0] * 10 + [800] * 10)
    result = run_island(tmp_path, both(soc=0.2) | {"pv.roof.source": source})
    assert result.summary["dark_minutes"] == result.summary["events"]["island.dark"] == 10
    assert result.summary["soc_min"] >= 0.2
    assert result.feeder.shed_kw.tolist() == pytest.approx([30] * 10 + [0] * 10)
    assert not result.households.fallback.iloc[-6:].any()
    assert "dark for 10 min" in " ".join(feederflex.report(tmp_path / "run")["findings"])


@pytest.mark.parametrize(
    ("soc", "watts", "band_hz"),
    [(0.5, 500, (49.5, 50.5)), (1, 1000, (50.5, 51)), (0.2, 200, (49, 49.5))],
)
def test_without_the_coordinator_converters_droop_within_the_limits(tmp_path, soc, watts, band_hz):
    crash = {"crashes": [{"coordinator": True, "after_s": 300, "for_s": 600}]}
    result = run_island(tmp_path, both(soc=soc) | crash | {"pv.roof.source": sun(tmp_path, watts)})
    alone = result.feeder.iloc[8:15]
    assert result.summary["fallback_minutes"] == 10
    assert alone.frequency_hz.between(*band_hz).all()
    assert (alone.frequency_hz != 50).all()
    assert breaches(result.summary) == {}
    assert 0.2 - 1e-9 <= result.summary["soc_min"] <= result.summary["soc_max"] <= 1 + 1e-9
    assert result.feeder.frequency_hz.iloc[-1] == 50


def test_drooping_pv_keeps_to_its_current_rating(tmp_path):
    silence = {"link.partitions": [{"after_s": 0}], "pv.roof.peak_kw": 300}
    summary = run_island(tmp_path, silence | {"pv.roof.source": sun(tmp_path, 1000)}).summary
    assert (summary["fallback_minutes"], breaches(summary)) == (20, {})
    assert summary["current_max_a"] > 120


def test_one_battery_that_is_cut_off_idles_while_the_rest_go_on(tmp_path):
    result = run_island(tmp_path, {"link.partitions": [{"after_s": 300, "homes": ["west"]}]})
    west = of(result, "west")
    assert (west.battery_kw[west.fallback] == 0).all()
    assert (west.fallback.sum(), of(result, "east").fallback.sum()) == (15, 0)
    assert breaches(result.summary) == {}


def test_lost_messages_cause_no_overload_when_the_voltage_swings(tmp_path):
    source = sun(tmp_path, [1000, 200] * 10)
    lossy = {"link.loss": 0.2, "mpc.margin_pu": 0.01}  # the margin that the manual advises
    result = run_island(tmp_path, lossy | {"pv.roof.source": source})
    assert result.feeder.voltage_max_pu.diff().abs().max() > 0.1
    assert result.summary["fallback_minutes"] > 10
    assert breaches(result.summary) == {}


def test_a_failed_solve_leaves_the_converters_to_droop(tmp_path, monkeypatch):
    monkeypatch.setitem(staged.SOLVER_SETTINGS, "max_iter", 1)
    result = run_island(tmp_path)
    assert result.summary["events"] == {"mpc.failed": 20}
    assert (breaches(result.summary), result.summary["shed_kwh"]) == ({}, 0)


def test_the_audit_agrees_with_a_run_and_not_with_a_tampered_one(tmp_path):
    summaries = feederflex.compare(farm(tmp_path), out=tmp_path / "out")
    assert list(summaries) == ["microgrid"]
    assert "Current and reactive power" in (tmp_path / "out" / "report.html").read_text()
    audit = feederflex.report(tmp_path / "out")["audit"]
    assert (audit["tool"], audit["failed_steps"]) == ("OpenDSS", 0)
    assert audit["difference_max_pu"] < 1e-5
    (part,) = (tmp_path / "out" / "microgrid" / "households.parquet").iterdir()
    rows = pd.read_parquet(part)
    rows.assign(current_a=rows.current_a + 1.5).to_parquet(part)
    assert feederflex.report(tmp_path / "out")["audit"]["difference_max_pu"] == pytest.approx(
        0.01, rel=0.01
    )


def sun(folder, watts):
    """A file of irradiance for the farm's twenty minutes."""
    times = pd.date_range("2016-06-10 12:00", periods=20, freq="min", tz="Europe/Berlin")
    table = pd.DataFrame({"time": times, "irradiance (W/m2)": np.broadcast_to(watts, 20)})
    table.to_csv(folder / "sun.csv", index=False)
    return "sun.csv"


@pytest.mark.slow
def test_limits_hold_through_ten_hours_of_broken_cloud(tmp_path):
    result = run_island(tmp_path, scenario=BUNDLED)
    summary = result.summary
    assert (result.feeder.pv_kw.diff().abs() > 20).sum() > 20
    assert (breaches(summary), summary["events"]) == ({}, {"mpc.optimal": 600})
    assert 0.2 < summary["soc_min"] < summary["soc_max"] < 1


@pytest.mark.slow
def test_limits_hold_on_a_measured_cloudy_day(tmp_path, shared):
    file = shared / "data" / "solar" / "midc_20181014.txt"
    result = run_island(
        tmp_path, {"time.start": "2018-10-14", "pv.solar.source": str(file)}, BUNDLED
    )
    watts = pd.read_csv(file)["Global PSP [W/m^2]"].iloc[360:960].clip(lower=0)
    assert result.summary["pv_kwh"] == pytest.approx(watts.sum() / 10 / 60, rel=0.002)
    assert breaches(result.summary) == {}
    assert result.summary["shed_kwh"] > 0


@pytest.mark.slow
def test_losses_are_within_one_per_cent_of_those_under_ipopt():
    setup = load_trial(BUNDLED, {"time.day_start": "10:00", "time.days": 1 / 48})
    with patch.object(Mpc, "plan", IslandNlp(setup.feeder).plan):
        best = run_trial(setup)
    assert best["events"] == {"mpc.optimal": 30}
    assert run_trial(setup)["mean_loss_kw"] == pytest.approx(best["mean_loss_kw"], rel=0.01)
