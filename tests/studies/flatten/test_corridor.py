import numpy as np
import pytest

from feederflex_coordinator.strategies.flatten.options import Aim
from feederflex_physics.battery import Battery
from feederflex_studies.flatten.corridor import Flattener, Response
from tests.oracles.flatten_milp import flatten_milp, random_load_kw

STEPS = 12


def lumped(load_kw, battery, soc=0.0, hours=1.0):
    return Flattener(
        Response.lumped(np.array(load_kw, float), hours, battery.power_kw), battery, soc
    )


def random_case(seed):
    rng = np.random.default_rng(seed)
    battery = Battery(rng.uniform(5, 300), rng.uniform(10, 120), rng.uniform(0.7, 1), 0.1, 0.9)
    soc, hours = rng.choice([0.1, 0.4, 0.9]), rng.choice([0.5, 1.0])
    return rng, lumped(random_load_kw(rng, STEPS), battery, soc, hours)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize(
    ("aim", "weights"),
    [(Aim(), (3, 1)), (Aim(priority="target"), (1, 3)), (Aim(target_kw=30.0), (1, 0))],
)
def test_band_and_target_are_those_of_the_milp(seed, aim, weights):
    _, case = random_case(seed)
    load_kw, hours, battery = case.response.idle_kw, case.response.hours, case.battery
    corridor = case.corridor()
    target_kw = corridor.target_kw(aim, load_kw)
    expected = flatten_milp(load_kw, hours, battery, case.soc, weights, aim.target_kw)
    assert (corridor.band_kw(target_kw), target_kw) == pytest.approx(expected, abs=1e-3)

    power_kw, energy_kwh = case.schedule(corridor, target_kw)
    gained_kwh = np.cumsum([battery.gain_kwh(kw, hours) for kw in power_kw])
    assert case.soc * battery.capacity_kwh + gained_kwh == pytest.approx(energy_kwh, abs=1e-5)
    assert np.abs(load_kw + power_kw - target_kw).max() == pytest.approx(expected[0], abs=1e-3)
    assert np.abs(power_kw).max() <= battery.power_kw + 1e-9


def test_limits_in_each_step_give_the_milp_s_answer_or_none():
    feasible = []
    for seed in range(16):
        rng, case = random_case(seed)
        load_kw, hours = case.response.idle_kw, case.response.hours
        limits_kw = np.sort(rng.uniform([-10, -2], [2, 10], (STEPS, 2)))
        response = Response(hours, load_kw, limits_kw, load_kw[:, None] + limits_kw)
        corridor = Flattener(response, case.battery, case.soc).corridor()
        expected = flatten_milp(load_kw, hours, case.battery, case.soc, (1, 0), 30.0, limits_kw.T)
        assert (corridor is None) == (expected is None)
        if corridor:
            assert corridor.band_kw(30.0) == pytest.approx(expected[0], abs=1e-3)
        feasible.append(corridor is not None)
    assert set(feasible) == {True, False}


def test_a_full_battery_cannot_fill_a_valley_by_burning_energy():
    corridor = lumped([0, 10], Battery(100, 1000, 0.5), soc=1.0).corridor()
    assert corridor.band_kw(10) == pytest.approx(10)


def test_the_critical_capacity_by_hand():
    # Level x: 0.8 · (x - 100) = (200 - x) / 0.8, and half of the capacity is usable.
    level_kw = (200 + 0.64 * 100) / 1.64
    case = lumped([100, 200], Battery(1, 1000, 0.8, 0.25, 0.75), soc=0.25)
    assert case.critical_capacity_kwh(None) == pytest.approx(2 * 0.8 * (level_kw - 100), abs=1e-4)
    assert case.critical_capacity_kwh(200.0) == pytest.approx(2 * 0.8 * 100, abs=1e-4)
    assert case.critical_capacity_kwh(150.0) is None


def test_no_capacity_makes_up_for_too_little_power():
    assert lumped([100, 200], Battery(1, 20, 1.0), soc=0.5).critical_capacity_kwh(None) is None


def test_a_battery_below_its_minimum_goes_no_lower():
    case = lumped([10, 0, 10], Battery(100, 50, 1.0, 0.15), soc=0.14)
    corridor = case.corridor()
    assert corridor.ceiling_kw == pytest.approx(10)  # it has nothing to give in the first step
    assert case.schedule(corridor, 10.0)[1] == pytest.approx([14, 24, 24])
