from dataclasses import replace

import numpy as np
import pytest

from feederflex_coordinator.opf.highs_solver import HighsSolver
from feederflex_coordinator.opf.linear_network import LinearNetwork
from feederflex_studies.sizing.grid_model import GridModel
from feederflex_studies.sizing.heuristic import heuristic_schedule
from feederflex_studies.sizing.window import Window
from tests.studies.sizing.cases import by_hand, operation, sunny

SIZES_KWH = np.array([1.3, 4.1, 12.7, 6.9])


def differences(run, capacity_kwh, step_kwh):
    steps = step_kwh * np.eye(len(capacity_kwh))
    return [
        (run(capacity_kwh + d).cost - run(capacity_kwh - d).cost) / (2 * step_kwh) for d in steps
    ]


@pytest.mark.parametrize(("soc_min", "ageing_cost"), [(0.0, 0), (0.2, 0), (0.2, 2000)])
def test_with_one_window_the_duals_equal_finite_differences(soc_min, ageing_cost):
    run = operation(replace(sunny(soc_min=soc_min), ageing_cost=ageing_cost), 24, 24).run
    slope = run(SIZES_KWH).slope
    assert (slope < -0.005).all()
    assert slope == pytest.approx(differences(run, SIZES_KWH, 1e-3), rel=1e-3)


@pytest.mark.parametrize(("horizon", "update"), [(6, 6), (12, 6), (24, 5)])
def test_under_a_receding_horizon_the_slope_is_that_of_the_closed_loop(horizon, update):
    run = operation(sunny(days=2), horizon, update).run
    slope = run(SIZES_KWH).slope
    assert slope == pytest.approx(differences(run, SIZES_KWH, 1e-3), rel=0.02, abs=2e-4)


def test_the_hours_add_up_to_the_optimum():
    case = replace(sunny(), ageing_cost=500, band_pu=(0.9995, 1.08))
    window = Window(case, GridModel.at_no_load(case), 24)
    window.move_to(0)
    window.equip(SIZES_KWH / 20, np.zeros(4))
    solution = HighsSolver(window.model).solve()
    hours = window.outcome(solution, 24)
    assert hours.penalty.sum() > 0
    assert hours.cost.sum() == pytest.approx(case.typical_price * solution.objective, rel=1e-8)


def test_a_kept_basis_gives_the_optimum_of_a_fresh_model():
    kept, rng = operation(sunny(), 24, 24), np.random.default_rng(0)
    for capacity_kwh in rng.uniform(0.1, 40, (4, 4)):
        fresh = operation(sunny(), 24, 24).run(capacity_kwh)
        assert kept.run(capacity_kwh).cost == pytest.approx(fresh.cost, rel=1e-6)


@pytest.mark.parametrize(
    ("horizon", "update", "stored"), [(2, 1, False), (3, 1, True), (3, 2, True)]
)
def test_a_surplus_is_stored_only_if_the_horizon_reaches_its_use(horizon, update, stored):
    hours = operation(by_hand([-5, 0, 5, 0, 0, 0], 0.3, 0.05), horizon, update).run(
        np.array([20.0])
    )
    returned_kwh = 5 * 0.88**2
    bill = 0.3 * (5 - returned_kwh) if stored else 0.3 * 5 - 0.05 * 5
    assert len(hours.hours.cost) == 6
    assert hours.cost == pytest.approx(bill, abs=1e-3)


def test_at_a_negative_price_no_battery_charges_and_discharges_at_once():
    run = operation(by_hand([0] * 4, -0.2, -0.2), 4, 4).run
    assert run(np.array([5.0])).hours.burnt_kw.max() > 1
    assert run(np.array([5.0]), one_way=True).hours.burnt_kw.max() < 1e-6


def test_the_corrected_model_runs_the_real_feeder_at_its_limit():
    case = sunny()
    _, hours = operation(case, 24, 24).without_storage()
    power_kva = case.base_kva + hours.controls @ case.control_ports
    exact = LinearNetwork(case.fleet.network).exact
    assert exact(case.base_kva).voltage_pu.max() > 1.12
    assert exact(power_kva).voltage_pu.max() == pytest.approx(case.band_pu[1], abs=1e-4)
    assert np.abs(exact(power_kva).loading).max() < 1


def test_the_heuristic_stores_covers_and_empties():
    case = by_hand([-3, -12, 1, 0, 0, 0, 0, -2], 0.3, 0.05)
    schedule_kw = heuristic_schedule(case, np.array([8.8]), np.arange(1.0, 9.0))[:, 0]
    left_kwh = 8.8 * 0.88 - 1
    assert schedule_kw == pytest.approx([3, 7, -1, *[-left_kwh / 4] * 4, 2])
