from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from feederflex_agents.planner.home import Car, Stay, Storage, plan_home
from feederflex_agents.planner.problem import Interval, Preferences
from feederflex_agents.planner.programme import plan_battery
from feederflex_agents.planner.site import Connection
from feederflex_physics.battery import Battery
from tests.oracles.home_milp import home_milp, net_cost, random_home
from tests.oracles.household_milp import PRICES, random_day

EMPTY = Storage(Battery(10, 5, 1.0), 0.0)
FULL = EMPTY._replace(soc=1.0)
NO_BATTERY = EMPTY._replace(charge_kw=0)


def hours(*rows):
    """Each row is load, PV, buying price and selling price."""
    return [Interval(1, *row) for row in rows]


def excess_over_milp(seed, steps, prices, with_car, least_kw=0.0):
    rng = np.random.default_rng([seed, PRICES.index(prices)])
    home = random_home(rng, steps, prices, with_car, least_kw)
    planned = plan_home(*home)
    assert_physical(planned, *home)
    assert planned.over_limit_kwh == planned.ev_shortfall_kwh == planned.plan.shortfall_kwh == 0
    return net_cost(home[0], planned) - home_milp(*home).solve(cp.HIGHS, mip_rel_gap=1e-6)


def assert_physical(planned, storage, preferences, intervals, connection, car):
    plan, battery = planned.plan, storage.battery
    length, load, pv, _, _ = np.array([each[:5] for each in intervals]).T
    power, ev, grid, cut = map(
        np.array, (plan.battery_kw, planned.ev_kw, plan.grid_kw, plan.curtailed_kw)
    )
    assert grid == pytest.approx(load + ev - pv + cut + power, abs=1e-6)
    gains = length * np.where(power > 0, power * battery.efficiency, power / battery.efficiency)
    soc = storage.soc + gains.cumsum() / battery.capacity_kwh
    assert plan.soc == pytest.approx(soc, abs=1e-6)
    for low, values, high in (
        (min(storage.soc, battery.soc_min), soc, max(storage.soc, battery.soc_max)),
        (-battery.power_kw, power, storage.charge_kw),
        (0, cut, pv),
        (-connection.shared_ac_kw, pv - cut - power, connection.shared_ac_kw),
        (-connection.export_limit_kw, grid, np.inf),
    ):
        assert ((low - 1e-5 <= values) & (values <= high + 1e-5)).all()
    over_kwh = length @ np.maximum(grid - connection.import_limit_kw, 0)
    assert planned.over_limit_kwh == pytest.approx(over_kwh, abs=1e-3)
    if car:
        needed_kwh = sum(stay.energy_kwh for stay in car.stays)
        assert length @ ev + planned.ev_shortfall_kwh == pytest.approx(needed_kwh, abs=1e-3)
        assert ((ev < 1e-3) | ((ev > car.least_kw - 1e-3) & (ev < car.power_kw + 1e-6))).all()


@pytest.mark.parametrize("prices", PRICES)
@pytest.mark.parametrize(("with_car", "tolerance"), [(False, 1e-3), (True, 0.05)])
@pytest.mark.parametrize(
    ("seed", "steps"),
    [(0, 12), *(pytest.param(seed, 24, marks=pytest.mark.slow) for seed in range(1, 5))],
)
def test_a_random_home_costs_what_the_milp_finds(prices, with_car, tolerance, seed, steps):
    assert -1e-4 < excess_over_milp(seed, steps, prices, with_car) < tolerance


@pytest.mark.parametrize("prices", PRICES[:2])
def test_a_charger_with_a_least_power_costs_what_the_milp_finds(prices):
    assert -1e-4 < excess_over_milp(0, 12, prices, True, least_kw=4.14) < 0.05


@pytest.mark.parametrize("seed", range(12))
def test_a_plan_is_physical_when_too_much_is_asked(seed):
    rng = np.random.default_rng(seed)
    storage, terms, day, connection, car = random_home(rng, 12, PRICES[seed % 4], seed % 3 > 0)
    storage = storage._replace(soc=rng.choice([0, 0.5, 1]), soc_target=0.9)
    connection = replace(connection, import_limit_kw=rng.choice([0, 0.5, 2]), shared_ac_kw=1.5)
    home = storage, terms, day, connection, car
    assert_physical(plan_home(*home), *home)


@pytest.mark.parametrize("prices", PRICES)
def test_limits_that_never_bind_change_nothing(prices):
    battery, terms = Battery(9, 4, 0.95, 0.2), Preferences(0.02, curtailment=True)
    day = random_day(np.random.default_rng(1), 24, prices, limited=True)
    alone = plan_battery(battery, terms, 0.5, day)
    assert plan_home(Storage(battery, 0.5), terms, day, Connection()).plan == alone
    limited = plan_home(Storage(battery, 0.5), terms, day, Connection(50, 50, 50)).plan
    assert limited.cost == pytest.approx(alone.cost, abs=1e-6)
    assert limited.feed_in_limit_kw == pytest.approx(alone.feed_in_limit_kw)


def test_the_feed_in_limit_allows_for_slow_charging_and_is_held_beside_a_car():
    day = [Interval(1, 0, 6, 0.3, 0.2, critical=True), Interval(1, 0, 0, 0.1, 0)]
    car = Car(7, [Stay(1, [1], 3)])
    planned = plan_home(EMPTY._replace(charge_kw=2), Preferences(), day, Connection(), car)
    assert planned.plan.feed_in_limit_kw == pytest.approx(4)
    assert planned.plan.grid_kw == pytest.approx([-4, 1], abs=1e-5)


@pytest.mark.parametrize(("so_far_kw", "peak_kw", "charge"), [(0, 3, 6), (2, 3, 2), (4, 4, 0)])
def test_only_the_rise_of_the_months_peak_is_charged(so_far_kw, peak_kw, charge):
    day = hours((1, 0, 0.1, 0), (5, 0, 0.3, 0))
    planned = plan_home(
        EMPTY, Preferences(), day, Connection(peak_price=2, peak_so_far_kw=so_far_kw)
    )
    assert planned.plan.grid_kw == pytest.approx([peak_kw, 6 - peak_kw], abs=1e-5)
    assert planned.plan.cost == pytest.approx(0.1 * peak_kw + 0.3 * (6 - peak_kw) + charge)


def test_the_import_limit_comes_first_then_the_car_then_the_target():
    storage, day = FULL._replace(soc_target=1.0), hours((9, 0, 0.2, 0), (1, 0, 0.2, 0))
    planned = plan_home(storage, Preferences(), day, Connection(3), Car(11, [Stay(0, [1, 1], 9)]))
    assert planned.plan.grid_kw == pytest.approx([4, 3], abs=1e-5)
    missed = planned.over_limit_kwh, planned.ev_shortfall_kwh, planned.plan.shortfall_kwh
    assert missed == pytest.approx((1, 2, 10), abs=1e-5)


def test_an_export_limit_curtails_only_what_it_must_without_leave():
    day = hours((1, 8, 0.3, -0.1))
    plan = plan_home(NO_BATTERY, Preferences(), day, Connection(export_limit_kw=2)).plan
    assert (plan.grid_kw, plan.curtailed_kw) == ([-2], [5])


def test_what_one_stay_misses_is_not_made_up_in_the_next():
    car = Car(4, [Stay(0, [0.5], 5), Stay(1, [1, 1], 5)])
    planned = plan_home(NO_BATTERY, Preferences(), hours(*[(0, 0, 0.2, 0)] * 3), Connection(), car)
    assert planned.ev_kw == pytest.approx([2, 4, 1], abs=1e-5)
    assert planned.ev_shortfall_kwh == pytest.approx(3)


@pytest.mark.parametrize(("need_kwh", "ev_kw"), [(8, [6, 2]), (7.5, [5.5, 2]), (1, [0, 0])])
def test_a_charger_is_off_or_draws_its_least(need_kwh, ev_kw):
    day, car = hours((0, 0, 0.1, 0), (0, 0, 0.3, 0)), Car(7, [Stay(0, [1, 1], need_kwh)], 2)
    planned = plan_home(NO_BATTERY, Preferences(), day, Connection(), car)
    assert planned.ev_kw == pytest.approx(ev_kw, abs=1e-5)
    assert planned.ev_shortfall_kwh == pytest.approx(need_kwh - sum(ev_kw), abs=1e-5)


def test_a_fine_horizon_with_a_car_costs_what_its_coarse_twin_does():
    storage, terms, day, connection, car = random_home(np.random.default_rng(3), 24, "spot", True)
    terms = replace(terms, curtailment=True)
    fine = [hour._replace(hours=1 / 12) for hour in day for _ in range(12)]
    fine_car = Car(7.4, [Stay(120, [1] * 156, car.stays[0].energy_kwh)])
    coarse = net_cost(storage, plan_home(storage, terms, day, connection, car))
    planned = plan_home(storage, terms, fine, connection, fine_car)
    assert net_cost(storage, planned) == pytest.approx(coarse, abs=1e-3)
