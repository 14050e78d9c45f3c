"""The contract that every registered mode keeps."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

from feederflex_sims.modes import MODES
from tests.physics.island.islands import PACK
from tests.sims.island.island_runs import BUNDLED, run_island
from tests.sims.runs import NOON, phases, run

# More sun than the limits allow, so that every kind of support is called on.
STRESS = NOON | {"time.step_s": 120, "battery.soc": 0.7, "pv.peak_kw": 4, "pv.inverter_kva": 4.0}
HOURS = 120 / 3600
# The same for an island: two hours in which its batteries fill.
ISLAND_STRESS = NOON | {"time.step_s": 120, "mpc.horizon_steps": 5, "pv.solar.peak_kw": 200}
ISLAND_STRESS |= {f"batteries.battery-{bus}.soc": 0.97 for bus in (650, 646, 675, 652)}
ISLAND_STRESS |= {"loads.homes.mean_kw": 30}
on_feeders, on_islands = (
    pytest.mark.parametrize("mode", [name for name in MODES if MODES[name].island == island])
    for island in (False, True)
)
everywhere = pytest.mark.parametrize("mode", MODES)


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


@everywhere
def test_processes_give_identical_results(result, tmp_path):
    other = run_mode(tmp_path, result.summary["mode"], launch="processes", workers=2)
    for table in ("households", "feeder", "events", "homes"):
        pd.testing.assert_frame_equal(
            getattr(other, table), getattr(result, table), check_exact=True
        )
    assert other.summary | {"wall_s": 0} == result.summary | {"wall_s": 0}
