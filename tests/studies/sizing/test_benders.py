from dataclasses import replace

import numpy as np
import pytest

from feederflex_studies.sizing.benders import Goal, iterate
from feederflex_studies.sizing.direct import size_directly
from feederflex_studies.sizing.economics import Investment, annuity, lifetime_years
from feederflex_studies.sizing.grid_model import GridModel
from feederflex_studies.sizing.master import Cut
from tests.studies.sizing.cases import by_hand, operation, sunny


def decomposed(case, price):
    run, cuts = operation(case, case.hours, case.hours).run, []

    def operate(capacity_kwh):
        result = run(capacity_kwh)
        return Cut(capacity_kwh, result.cost, result.slope)

    goal = Goal(price, run(np.zeros(case.sites)).cost, 200, 0.01, 0.0005)
    return goal.best, cuts, list(iterate(goal, cuts, np.full(case.sites, 5.0), operate))


@pytest.mark.parametrize(
    ("buses", "price", "soc_min", "ageing_cost"),
    [("all", 0.03, 0.0, 0), ("2,10,15,18", 0.08, 0.2, 0), ("2,10,15,18", 0.03, 0.1, 1000)],
)
def test_with_one_window_benders_equals_the_direct_programme(buses, price, soc_min, ageing_cost):
    case = replace(sunny(buses=buses, soc_min=soc_min), ageing_cost=ageing_cost)
    capacity_kwh, hours = size_directly(case, GridModel.at_no_load(case), price, 200)
    least = hours.cost.sum() + price * capacity_kwh.sum()
    *_, history = decomposed(case, price)
    value = history[-1].without_storage - least
    assert value > 0.1
    assert history[-1].upper == pytest.approx(least, abs=0.001 * value)
    assert all(each.lower - 1e-5 <= least <= each.upper + 1e-5 for each in history)


@pytest.mark.parametrize(("price", "expected_kwh"), [(0.2, 4 / 0.88), (0.215, 0)])
def test_a_size_by_hand(price, expected_kwh):
    """A kWh of capacity earns 0.3 · 0.88 − 0.05 / 0.88 = 0.207, until it covers the 4 kWh."""
    case = by_hand([-4, -4, 2, 2], 0.3, 0.05)
    capacity_kwh, _ = size_directly(case, GridModel.at_no_load(case), price, 200)
    assert capacity_kwh == pytest.approx([expected_kwh], abs=1e-3)
    best, cuts, _ = decomposed(case, price)
    assert (best(cuts).capacity_kwh[0] if best(cuts) else 0) == pytest.approx(
        expected_kwh, abs=0.01
    )


@pytest.mark.parametrize("seed", range(3))
def test_the_master_finds_the_least_of_a_known_function(seed):
    rng = np.random.default_rng(seed)
    centre, weight = rng.uniform(-10, 40, 18), rng.uniform(0.5, 2, 18)

    def operate(z):
        return Cut(z, float(weight @ (z - centre) ** 2), 2 * weight * (z - centre))

    best_kwh = np.clip(centre - 3 / (2 * weight), 0, 30)
    goal = Goal(3, operate(np.zeros(18)).cost, 30, 1, 0.001)
    history = list(iterate(goal, [], np.full(18, 5.0), operate))
    least = operate(best_kwh).total(3)
    assert history[-1].lower <= least + 0.05
    assert history[-1].upper - least <= 0.001 * (goal.without_storage - history[-1].lower)
    assert len(history) <= 30


def test_economics_against_sums_of_discounted_years():
    investment = Investment(capacity_kwh=10, battery_cost=100, yearly_saving=200, years=8)
    present = sum(200 / 1.05**year for year in range(1, 9))
    assert investment.npv(0.05) == pytest.approx(present - 1000)
    assert investment.break_even_cost(0.05) == pytest.approx(present / 10)
    assert sum(200 / (1 + investment.irr()) ** y for y in range(1, 9)) == pytest.approx(1000)
    assert replace(investment, years=1).irr() == pytest.approx(-0.8)
    assert replace(investment, yearly_saving=-5).irr() is None
    assert annuity(7.5, 0) == 7.5
    assert [lifetime_years(fade, 0.8, 10) for fade in (0.05, 0.01, 0)] == pytest.approx([4, 10, 10])
