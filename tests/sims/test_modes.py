"""The contract that every registered mode keeps, and so does the mode of the example."""

import shutil
import sys
from dataclasses import replace
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import get_args

import numpy as np
import pandas as pd
import pytest

from feederflex_physics.installation import Control
from feederflex_protocols.modes import MODES, all_modes
from feederflex_sims.scenario.setup import load_setup
from feederflex_sims.trial import run_trial
from tests.physics.island.islands import PACK
from tests.sims.deployment.rig import STREET
from tests.sims.island.island_runs import BUNDLED, run_island
from tests.sims.runs import NOON, phases, read_run, run

EXAMPLE = "cap-export"
# More sun than the limits allow, so that every kind of support is called on.
STRESS = NOON | {"time.step_s": 120, "battery.soc": 0.7, "pv.peak_kw": 4, "pv.inverter_kva": 4.0}
HOURS = 120 / 3600
# The same for an island: two hours in which its batteries fill.
ISLAND_STRESS = NOON | {"time.step_s": 120, "mpc.horizon_steps": 5, "pv.solar.peak_kw": 200}
ISLAND_STRESS |= {f"batteries.battery-{bus}.soc": 0.97 for bus in (650, 646, 675, 652)}
ISLAND_STRESS |= {"loads.homes.mean_kw": 30}
# Six steps of a short street, or of the farm's island, for what needs runs of its own.
SHORT = {"time.start": "2016-06-10", "time.day_start": "11:30"}
SHORT |= {"time.step_s": 300, "time.days": 1 / 48}
SHORT_STREET = STREET | SHORT | {"options.negotiated.rounds": 2}
SHORT_STREET |= {f"options.{mode}.horizon_hours": 3 for mode in ("central", "flatten")}
ISLANDS = [name for name, mode in all_modes().items() if mode.island]
FEEDERS = [*(name for name in MODES if name not in ISLANDS), EXAMPLE]
on_feeders, on_islands, everywhere, coordinated = (
    pytest.mark.parametrize("mode", names)
    for names in (
        FEEDERS,
        ISLANDS,
        FEEDERS + ISLANDS,
        [*(name for name, mode in MODES.items() if mode.strategy), EXAMPLE],
    )
)


@pytest.fixture(scope="module", autouse=True)
def _example_is_registered():
    """Only for this module, or other tests would find it in their comparisons."""
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(Path(__file__).parents[2] / "examples")
        import_module("own_mode")
        yield
    del MODES[EXAMPLE], sys.modules["own_mode"]


def run_short(folder, mode, changes):
    folder.mkdir(exist_ok=True)
    if MODES[mode].island:
        return run_island(folder, SHORT | changes | {"mode": mode})
    return run(folder / "run", SHORT_STREET | changes, mode=mode)


def run_mode(folder, mode, **options):
    if MODES[mode].island:
        return run_island(folder, ISLAND_STRESS | {"mode": mode}, BUNDLED, **options)
    return run(folder, STRESS, mode=mode, **options)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return cache(lambda mode: run_mode(tmp_path_factory.mktemp("run"), mode))


@pytest.fixture
def result(results, mode):
    return results(mode)


@everywhere
def test_power_balances_at_every_home(result):
    rows = result.households
    expected = rows.load_kw - rows.pv_kw + rows.battery_kw
    assert phases(rows, "grid_{}_kw").sum(axis=1).to_numpy() == pytest.approx(expected, abs=1e-9)


@everywhere
def test_power_balances_over_the_feeder(result):
    homes_kw = (
        phases(result.households.set_index("time"), "grid_{}_kw").sum(axis=1).groupby("time").sum()
    )
    feeder = result.feeder
    assert (feeder.loss_kw > 0).all()
    assert feeder.import_kw.to_numpy() == pytest.approx(
        homes_kw.to_numpy() + feeder.loss_kw, abs=1e-3
    )


@on_feeders
def test_batteries_keep_their_limits_and_conserve_energy(result):
    rows = result.households.dropna(subset="soc")
    assert rows.household.nunique() == 12
    assert rows.soc.between(0.2 - 1e-9, 1).all()
    assert (rows.battery_kw.abs() <= 4.5 + 1e-9).all()
    gained_kwh = 9 * (rows.soc - rows.groupby("household").soc.shift(fill_value=0.7))
    assert gained_kwh.to_numpy() == pytest.approx(
        HOURS * (rows.battery_kw - rows.battery_loss_kw), abs=1e-9
    )


@on_feeders
def test_converters_keep_their_rating_on_each_phase(result):
    """Of a home's three phases, two carry nothing but its battery."""
    rows = result.households.dropna(subset="soc")
    kva = np.hypot(*(phases(rows, f"grid_{{}}_{unit}").to_numpy() for unit in ("kw", "kvar")))
    assert np.sort(kva)[:, 1].max() <= 4.5 / 3 + 1e-9


@on_feeders
def test_inverters_keep_their_rating(result):
    rows = result.households[result.households.soc.isna()]
    pv_kvar = phases(rows, "grid_{}_kvar").sum(axis=1) - rows.load_kw * np.tan(np.arccos(0.95))
    assert (np.hypot(rows.pv_kw, pv_kvar) <= 4 + 1e-9).all()
    assert (pv_kvar.abs() <= rows.pv_kw * np.tan(np.arccos(0.9)) + 1e-9).all()


@on_feeders
def test_the_summary_follows_from_the_table(result):
    rows, summary = result.households, result.summary
    voltage = phases(rows.set_index(["time", "household"]), "voltage_{}_pu").unstack()
    over = voltage.max(axis=1) > 1.1
    over_mean = voltage.resample("10min").mean().max(axis=1) > 1.1
    grid_kwh = HOURS * phases(rows, "grid_{}_kw").sum(axis=1)
    expected = {
        "steps": 60,
        "load_kwh": HOURS * rows.load_kw.sum(),
        "pv_kwh": HOURS * rows.pv_kw.sum(),
        "curtailed_kwh": HOURS * rows.curtailed_kw.sum(),
        "voltage_max_pu": voltage.max(axis=None),
        "voltage_min_pu": voltage.min(axis=None),
        "overvoltage_minutes": 2 * over.sum(),
        "overvoltage_minutes_10min": 10 * over_mean.sum(),
        "bill_total": 0.246 * grid_kwh.clip(lower=0).sum() + 0.05 * grid_kwh.clip(upper=0).sum(),
        "self_sufficiency": 1 - grid_kwh.clip(lower=0).sum() / (HOURS * rows.load_kw.sum()),
        "peak_export_kw": -result.feeder.import_kw.min(),
        "messages": result.homes.messages.sum(),
        "fallback_minutes": 0,
    }
    assert {key: summary[key] for key in expected} == pytest.approx(expected)
    assert result.run["finished"]


@on_islands
def test_an_island_keeps_its_limits_and_conserves_energy(result):
    rows = result.households.dropna(subset="soc")
    assert rows.soc.between(0.2, 1).all()
    assert (rows.battery_kw.abs() <= 100).all()
    assert result.households.current_a.max() <= 150
    before = rows.groupby("household").soc.shift(fill_value=0.97)
    assert PACK.stored_kwh(rows.soc) - PACK.stored_kwh(before) == pytest.approx(
        HOURS * (rows.battery_kw - rows.battery_loss_kw), abs=1e-6
    )


@on_islands
def test_an_islands_summary_has_the_usual_keys_and_follows_from_the_table(result, results):
    rows, summary = result.households, result.summary
    expected = {
        "steps": 60,
        **{f"{k}_kwh": HOURS * rows[f"{k}_kw"].sum() for k in ("load", "pv", "curtailed", "shed")},
        "mean_loss_kw": (rows.battery_loss_kw.sum() - 3 * rows.grid_a_kw.sum()) / 60,
        "voltage_max_pu": rows.voltage_a_pu.max(),
        "voltage_min_pu": rows.voltage_a_pu.min(),
        "current_max_a": rows.current_a.max(),
        "soc_max": rows.soc.max(),
        "messages": result.homes.messages.sum(),
        "fallback_minutes": 0,
    }
    assert {key: summary[key] for key in expected} == pytest.approx(expected)
    assert summary["curtailed_kwh"] > 0
    assert set(results("none").summary) <= set(summary)
    assert set(results("none").households) - {"bill", "wear", "fade"} <= set(rows)


@pytest.mark.slow
@everywhere
def test_processes_give_identical_results(result, tmp_path):
    other = run_mode(tmp_path, result.summary["mode"], launch="processes", workers=2)
    for table in ("households", "feeder", "events", "homes"):
        pd.testing.assert_frame_equal(
            getattr(other, table), getattr(result, table), check_exact=True
        )
    assert other.summary | {"wall_s": 0} == result.summary | {"wall_s": 0}


def past_and_future(folder, mode, future_kw, **changes):
    """The homes' rows before and after noon, when load falls and PV rises by `future_kw`."""
    times = pd.date_range("2016-06-09", "2016-06-12", freq="15min", tz="UTC")
    change_kw = future_kw * (times >= (noon := pd.Timestamp("2016-06-10 12:00Z")))
    folder.mkdir()
    for name, kw in (("load", 4 - change_kw), ("pv", 5 + change_kw)):
        pd.Series(kw, times, name=f"{name}_kw").rename_axis("time").to_csv(folder / f"{name}.csv")
    load, pv = ({"source": str(folder / f"{name}.csv")} for name in ("load", "pv"))
    changes |= {"time.timezone": "UTC", "time.day_start": "11:45"}
    if MODES[mode].island:
        changes |= {"loads": {"house": load | {"buses": ["house"]}}, "pv.roof.source": pv["source"]}
    else:
        changes |= {"load": load, "pv": pv | {"homes": "all", "inverter_kva": 9}}
    rows = run_short(folder, mode, changes).households
    return rows[rows.time < noon], rows[rows.time >= noon]


@pytest.mark.slow
@everywhere
def test_the_future_changes_nothing_before_it_comes(mode, tmp_path):
    (past, future), (same_past, other_future) = (
        past_and_future(tmp_path / str(kw), mode, kw) for kw in (0, 3)
    )
    pd.testing.assert_frame_equal(past, same_past, check_exact=True)
    assert len(past)
    assert not future.equals(other_future)


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["local-limit", "microgrid"])
def test_that_check_does_catch_a_forecast_that_reads_the_future(mode, tmp_path):
    one, other = (
        past_and_future(tmp_path / str(kw), mode, kw, **{"agent.forecast": "perfect"})[0]
        for kw in (0, 3)
    )
    assert not one.equals(other)


@coordinated
def test_homes_fall_back_when_the_coordinator_is_silent_and_obey_again_after(mode, tmp_path):
    """It is down for the second to the fourth step, and a command lasts at most two."""
    crash = {"coordinator": True, "after_s": 300, "for_s": 900}
    steps = run_short(tmp_path, mode, {"crashes": [crash]}).households.groupby("time").fallback
    assert (steps.any().iloc[0], steps.all().iloc[3], steps.any().iloc[5]) == (False, True, False)


@pytest.mark.slow
@coordinated
def test_with_no_coordinator_homes_do_as_their_policy_alone(mode, tmp_path, monkeypatch):
    crash = {"coordinator": True, "after_s": 0}
    silent = run_short(tmp_path / "silent", mode, {"crashes": [crash]}).households
    monkeypatch.setitem(MODES, mode, replace(MODES[mode], strategy=None))
    alone = run_short(tmp_path / "alone", mode, {}).households
    assert silent.fallback.all()
    pd.testing.assert_frame_equal(silent.assign(fallback=False), alone, check_exact=True)


@pytest.mark.slow
@on_feeders
def test_the_owners_terms_hold(mode, tmp_path):
    """At night, when selling pays well and the batteries are just above the reserve."""
    terms = {"battery.soc": 0.505, "agent.reserve_soc": 0.5, "agent.wear_cost": 0}
    dear = [{"hours": "22:00-23:00", "buy_price": 1, "sell_price": 0.9}]
    changes = terms | {"time.day_start": "22:00", "tariff.windows": dear}
    rows = run_short(tmp_path, mode, changes).households
    assert rows.soc.min() >= 0.5 - 1e-9
    assert (rows.load_kw + rows.battery_kw).min() >= -1e-9


@on_feeders
def test_controls_that_the_devices_lack_are_not_used(mode, tmp_path):
    changes = {"mode": mode, "feeder.source_pu": 1.099, "coordinator.curtailment": True}
    setup = load_setup("european-lv", SHORT_STREET | changes)

    def without_controls(home):
        installation = replace(home.household.installation, unsupported=get_args(Control))
        return replace(home, household=replace(home.household, installation=installation))

    summary = run_trial(
        replace(setup, homes=tuple(map(without_controls, setup.homes))), out=tmp_path
    )
    assert summary["overvoltage_minutes"] > 0
    assert summary["curtailed_kwh"] == summary["reactive_kvarh"] == 0
    assert [kind for kind in summary["events"] if kind.endswith("failed")] == []
    rows = read_run(tmp_path).households.query("household == 'Mill 1'")
    assert rows.grid_b_kw.to_numpy() == pytest.approx(rows.battery_kw / 3)
    assert rows.grid_c_kw.to_numpy() == pytest.approx(rows.battery_kw / 3)


# The first two steps pass before a command can arrive. Two periods of ten minutes follow.
DELAYED = {"time.step_s": 120, "time.days": 24 / 1440, "link.delay_s": 120}
DELAYED |= {key: value for key, value in SHORT_STREET.items() if key.startswith("options")}
SUNNY = {"time.day_start": "11:26", "pv.homes": "all", "pv.peak_kw": 10, "pv.inverter_kva": 11}
SUNNY |= {"battery.homes": "4, 5", "battery.soc": 1, "coordinator.curtailment": True}
# Heavy loads, and a price at which the batteries would rather charge.
DARK = {"time.day_start": "21:56", "pv.homes": "none", "load.annual_kwh": 30_000}
DARK |= {"battery.homes": "all", "battery.soc": 0.9, "agent.wear_cost": 0}
DARK |= {"tariff.windows": [{"hours": "22:00-23:00", "buy_price": 0.01, "sell_price": 0}]}
LIMITS = {
    "over-voltage": SUNNY | {"feeder.source_pu": 1.085},
    "overload": SUNNY | {"feeder.source_pu": 1.0},
    "under-voltage": DARK | {"feeder.source_pu": 0.922},
}


def limits_broken(folder, mode, case):
    """By any 10-minute mean. For the overload, the street's first cable is rated at 60 A."""
    lines = shutil.copytree(STREET["feeder.source"], folder / "street") / "lines.csv"
    if case == "overload":
        lines.write_text(lines.read_text().replace(",275", ",60"))
    changes = DELAYED | LIMITS[case] | {"feeder.source": str(lines.parent)}
    result = run(folder / "run", changes, mode=mode)
    voltage = phases(result.households.set_index(["time", "household"]), "voltage_{}_pu").unstack()
    loading = result.feeder.set_index("time").filter(like="loading_percent")
    voltage, loading = (each[2:].resample("10min").mean() for each in (voltage, loading))
    assert len(voltage) == 2
    broken = {
        "over-voltage": voltage.max(axis=None) > 1.1,
        "overload": loading.max(axis=None) > 100,
        "under-voltage": voltage.min(axis=None) < 0.9,
    }
    return [name for name, is_broken in broken.items() if is_broken]


@pytest.mark.parametrize("case", LIMITS)
def test_uncontrolled_homes_break_each_limit(case, tmp_path):
    assert limits_broken(tmp_path, "none", case) == [case]


@pytest.mark.parametrize("case", LIMITS)
@pytest.mark.parametrize(
    "mode",
    [
        pytest.param(name, marks=() if name == "distributed" else pytest.mark.slow)
        for name, mode in MODES.items()
        if mode.holds_limits
    ],
)
def test_a_mode_that_claims_to_hold_the_limits_does_so_through_a_delay(mode, case, tmp_path):
    assert limits_broken(tmp_path, mode, case) == []
