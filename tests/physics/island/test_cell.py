import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from feederflex_physics.island.cell import open_circuit_v, resistance_ohm
from tests.physics.island.islands import PACK


def test_the_cell_has_the_published_efficiency():
    assert (100 * PACK.efficiency(0.7, [-5, 5])).round(2).tolist() == [99.80, 99.80]


def test_the_polynomials_follow_the_cell():
    soc, power_kw = np.meshgrid(np.linspace(0.2, 1, 33), np.linspace(-100, 100, 58))
    exact = PACK.efficiency(soc, power_kw)
    assert exact.min() < 0.96
    assert PACK.fitted_efficiency(soc, power_kw) == pytest.approx(exact, abs=1e-3)


@pytest.mark.parametrize("power_kw", [-100, 3, 100])
def test_half_an_hour_agrees_with_counting_charge(power_kw):
    def rate_per_hour(_, soc):
        roots = np.roots([resistance_ohm(soc[0]), -open_circuit_v(soc[0]), power_kw / 27.95])
        return -roots.min() / 0.86

    start = soc = 0.3 if power_kw < 0 else 0.9
    for _ in range(30):
        soc, _ = PACK.run(soc, power_kw, 1 / 60)
    assert soc == pytest.approx(solve_ivp(rate_per_hour, (0, 0.5), [start], rtol=1e-9).y[0, -1])


@given(st.floats(0.1, 1), st.sampled_from([1 / 60, 0.25, 1]))
def test_the_ends_of_the_power_range_reach_a_limit_and_no_further(soc, hours):
    low_kw, high_kw = PACK.power_range_kw(soc, hours)
    fullest, emptiest = (PACK.run(soc, kw, hours)[0] for kw in (low_kw, high_kw))
    assert fullest == pytest.approx(1) or (low_kw == -100 and fullest < 1)
    assert emptiest == pytest.approx(min(soc, 0.2)) or (high_kw == 100 and emptiest > 0.2)
