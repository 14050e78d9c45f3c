import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from feederflex_agents.planner.piecewise import Piecewise, convolve
from feederflex_agents.planner.problem import (
    GridLimits,
    Interval,
    Preferences,
    cost_kinks_kw,
    interval_cost,
)
from feederflex_agents.planner.programme import plan_battery
from feederflex_physics.battery import Battery
from tests.oracles.household_milp import PRICES, HouseholdMilp, random_day


@pytest.mark.parametrize("prices", PRICES)
@pytest.mark.parametrize("seed", range(6))
def test_plan_equals_the_exact_milp_on_random_days(prices, seed):
    rng = np.random.default_rng([seed, PRICES.index(prices)])
    steps = (12, 24)[seed % 2]
    battery = Battery(rng.uniform(2, 14), rng.uniform(0.5, 6), rng.uniform(0.85, 1), 0.15)
    terms = Preferences(rng.choice([0, 0.02, 0.2]), seed % 3 != 0, curtailment=seed >= 3)
    milp = HouseholdMilp(battery, terms, steps, 24 / steps)
    for limited in (False, True):
        soc, day = rng.uniform(0.15, 1), random_day(rng, steps, prices, limited)
        cost, limit_kw = milp.solve(soc * battery.capacity_kwh, day)
        plan = plan_battery(battery, terms, soc, day)
        assert plan.cost == pytest.approx(cost, abs=1e-4)
        assert plan.feed_in_limit_kw == pytest.approx(limit_kw, abs=1e-5)


@given(
    seed=st.integers(0, 10**6),
    prices=st.sampled_from(PRICES),
    soc=st.sampled_from([0.0, 0.1, 0.2, 0.6, 1.0]),
    terms=st.builds(Preferences, st.sampled_from([0, 0.1]), st.booleans(), st.booleans()),
)
def test_every_plan_is_physical_and_holds_its_limit(seed, prices, soc, terms):
    battery, day = (
        Battery(8, 3, 0.9, 0.2),
        random_day(np.random.default_rng(seed), 24, prices, True),
    )
    plan = plan_battery(battery, terms, soc, day)
    power = np.array(plan.battery_kw)
    energy = 8 * soc + np.cumsum(np.where(power > 0, power * 0.9, power / 0.9))
    assert energy == pytest.approx(8 * np.array(plan.soc))
    assert 1.6 - 1e-6 <= energy.min() <= energy.max() <= 8 + 1e-6
    assert np.abs(power).max() <= 3 + 1e-6
    for interval, grid_kw, battery_kw in zip(day, plan.grid_kw, power, strict=True):
        assert not interval.critical or -grid_kw <= plan.feed_in_limit_kw + 1e-6
        assert terms.battery_export or battery_kw >= min(interval.surplus_kw, 0) - 1e-6


def test_a_battery_below_its_minimum_recovers_from_where_it_is():
    day = [Interval(0.25, 0.5, 0, 0.3, 0.05)] * 4
    plan = plan_battery(Battery(10, 0.2, 1.0, soc_min=0.15), Preferences(), 0.14, day)
    assert plan.soc == pytest.approx([0.145, 0.15, 0.15, 0.15])


def test_an_unreachable_target_gets_the_best_effort_and_its_shortfall():
    day = [Interval(1, 0, 0, 0.3, 0.05)] * 2
    plan = plan_battery(Battery(10, 1, 1.0), Preferences(), 0.1, day, soc_target=0.9)
    assert plan.battery_kw == pytest.approx([1, 1])
    assert plan.shortfall_kwh == pytest.approx(6)


def test_nothing_is_exported_at_a_negative_price_if_curtailment_is_allowed():
    day = [Interval(1, 0.5, 5, 0.3, -0.1)] * 3
    plan = plan_battery(Battery(10, 5, 0.95), Preferences(curtailment=True), 1.0, day)
    assert plan.grid_kw == pytest.approx([0, 0, 0])
    assert plan.curtailed_kw == pytest.approx([4.5] * 3)


def test_a_full_battery_cannot_burn_energy_at_a_negative_buying_price():
    plan = plan_battery(Battery(10, 5, 0.9), Preferences(), 1.0, [Interval(1, 1, 0, -0.2, -0.3)])
    assert (plan.battery_kw, plan.soc, plan.cost) == ([0], [1], pytest.approx(-0.2))


def test_a_long_horizon_costs_what_its_coarse_twin_does():
    """With convex costs, splitting each hour into 24 equal parts cannot change the optimum."""
    battery, day = (
        Battery(9, 4.5, 0.95, 0.2),
        random_day(np.random.default_rng(0), 24, "spot", True),
    )
    fine = [hour._replace(hours=1 / 24) for hour in day for _ in range(24)]
    plans = [plan_battery(battery, Preferences(0.02), 0.5, each) for each in (day, fine)]
    assert plans[1].cost == pytest.approx(plans[0].cost, abs=1e-6)
    assert plans[1].feed_in_limit_kw == pytest.approx(plans[0].feed_in_limit_kw)


def test_the_reserve_is_kept_and_energy_left_can_have_a_value():
    battery, day = Battery(10, 5, 1.0), [Interval(1, 5, 0, 0.2, 0.0)] * 2
    assert plan_battery(battery, Preferences(reserve_soc=0.3), 0.8, day).soc[-1] == pytest.approx(
        0.3
    )
    assert plan_battery(battery, Preferences(0.1), 0.8, day, end_value=0.25).soc[
        -1
    ] == pytest.approx(0.8)


@st.composite
def functions(draw):
    xs = sorted(draw(st.sets(st.integers(-8, 8), min_size=1, max_size=6)))
    return Piecewise([float(x) for x in xs], [float(draw(st.integers(-5, 5))) for _ in xs])


@given(functions(), functions(), st.floats(0, 1))
def test_convolution_equals_brute_force(first, second, where):
    result = convolve(first, second)
    x = result.xs[0] + where * (result.xs[-1] - result.xs[0])
    low, high = max(first.xs[0], x - second.xs[-1]), min(first.xs[-1], x - second.xs[0])
    splits = np.clip([*first.xs, *(x - np.array(second.xs))], low, high)
    best = (np.interp(splits, *first) + np.interp(x - splits, *second)).min()
    assert result.at(x) == pytest.approx(best, abs=1e-6)


def test_a_battery_below_its_reserve_is_not_charged_from_the_grid():
    day = [Interval(1, 1, 0, 0.3, 0.05)] * 2
    plan = plan_battery(Battery(10, 5, 1.0), Preferences(0.1, reserve_soc=0.6), 0.3, day)
    assert plan.battery_kw == [0, 0]


def test_an_intervals_cost_is_straight_between_its_kinks():
    rng = np.random.default_rng(0)
    for _ in range(2000):
        limits = GridLimits(-9, 9, *rng.uniform(0, 3, 2)) if rng.random() < 0.7 else None
        interval = Interval(1, *rng.uniform(0, (2, 6)), *rng.uniform(-1, 1, 2), limits=limits)
        terms = Preferences(wear_cost=0.1, curtailment=rng.random() < 0.7)
        kinks_kw = np.sort([-9, *cost_kinks_kw(interval, terms), 9])
        middles_kw = (kinks_kw[:-1] + kinks_kw[1:]) / 2
        at_kinks, between = (
            [interval_cost(interval, terms, kw) for kw in each] for each in (kinks_kw, middles_kw)
        )
        assert between == pytest.approx(np.interp(middles_kw, kinks_kw, at_kinks), abs=1e-9)
