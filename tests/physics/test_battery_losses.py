import math

import numpy as np
import pytest
from scipy.optimize import brentq

from feederflex_physics.battery_losses import (
    ConstantEfficiency,
    MeasuredLosses,
    default_resistance_ohm,
    feasible_power_kw,
)
from feederflex_physics.errors import InputError

REFERENCE = MeasuredLosses(10.0, 42.0, 0.010)
CONVERTER_ONLY = MeasuredLosses(3.5, 42.0, 0.0)


def random_models(rng):
    """Pairs of a model and its rating, from lossless to a stack at the edge of its power."""
    yield MeasuredLosses(5.0, 48.0, 0.0, converter_scale=0.0), 5.0
    yield MeasuredLosses(10.0, 42.0, 0.0415), 10.0
    for _ in range(40):
        rating, volts = 10 ** rng.uniform(-1, 3), rng.uniform(12, 800)
        ohm = rng.uniform(0, 3) * default_resistance_ohm(rating, volts)
        yield MeasuredLosses(rating, volts, ohm, rng.uniform(0, 4)), rating
        yield ConstantEfficiency(rng.uniform(0.5, 1)), rating


def test_constant_efficiency_applies_one_way():
    losses = ConstantEfficiency(0.8)
    assert [losses.cell_kw(kw) for kw in (5, 0, -4)] == pytest.approx([4, 0, -5])
    assert [losses.ac_kw(kw) for kw in (4, 0, -5)] == pytest.approx([5, 0, -4])


@pytest.mark.parametrize(
    ("ac_kw", "loss_w"), [(3.5, 178.6), (1.75, 80.25), (-3.5, 211.24), (-1.75, 86.565)]
)
def test_converter_gives_the_measured_watts(ac_kw, loss_w):
    assert 1000 * (ac_kw - CONVERTER_ONLY.cell_kw(ac_kw)) == pytest.approx(loss_w)


def test_converter_loss_grows_with_rating_and_scale():
    assert MeasuredLosses(7.0, 42.0, 0.0, 1.5).cell_kw(7.0) == pytest.approx(7 - 2 * 1.5 * 0.1786)


@pytest.mark.parametrize("dc_kw", [-10.0, -0.3, 2.0, 10.0])
def test_stack_matches_the_circuit_solved_for_its_current(dc_kw):
    amps = brentq(lambda i: (42 + 0.010 * i) * i - 1000 * dc_kw, -2000, 2000)
    stack = MeasuredLosses(10.0, 42.0, 0.010, converter_scale=0.0)
    assert stack.cell_kw(dc_kw) == pytest.approx(42 * amps / 1000)


def test_converter_and_stack_are_in_series():
    # The converter loses 211.24 W · 10 / 3.5, so the stack gives 10,603.5 W: 269.796 A at 39.302 V.
    assert REFERENCE.cell_kw(-10.0) == pytest.approx(-42 * 0.269796, abs=1e-4)


def test_default_resistance_keeps_the_relative_loss():
    assert default_resistance_ohm(10.0) == pytest.approx(0.010)
    other = MeasuredLosses(4.5, 400.0, default_resistance_ohm(4.5, 400.0))
    for sign in (-1, 1):
        assert other.cell_kw(sign * 4.5) / 4.5 == pytest.approx(REFERENCE.cell_kw(sign * 10) / 10)


def test_the_step_at_zero():
    assert CONVERTER_ONLY.cell_kw(0.0) == 0
    assert CONVERTER_ONLY.cell_kw(1e-9) == pytest.approx(-0.03585)
    assert CONVERTER_ONLY.cell_kw(-1e-9) == pytest.approx(-0.03742)
    assert CONVERTER_ONLY.ac_kw(0.0) == 0
    assert CONVERTER_ONLY.ac_kw(-0.037) == 0
    assert -0.001 < CONVERTER_ONLY.ac_kw(-0.038) < 0


def test_converter_does_not_run_for_a_trickle():
    assert CONVERTER_ONLY.ac_kw(0.003) == 0
    assert CONVERTER_ONLY.ac_kw(0.004) == pytest.approx(0.0403, abs=1e-4)


@pytest.mark.parametrize("cell_kw", [12.0, 1e5, math.inf])
def test_inverse_stops_at_the_rating(cell_kw):
    assert (REFERENCE.ac_kw(-cell_kw), REFERENCE.ac_kw(cell_kw)) == (-10, 10)


def test_inverse_never_asks_more_of_the_cells():
    rng = np.random.default_rng(1)
    for losses, rating in random_models(rng):
        for cell_kw in rating * rng.choice([-1, 1], 200) * 10 ** rng.uniform(-5, 1, 200):
            ac_kw = losses.ac_kw(cell_kw)
            assert ac_kw * cell_kw >= 0
            assert 0 <= losses.cell_kw(ac_kw) / cell_kw <= 1


def test_inverse_gives_away_nothing_and_no_energy_is_made():
    rng = np.random.default_rng(2)
    for losses, rating in random_models(rng):
        for ac_kw in rating * rng.choice([-1, 1], 50) * rng.uniform(0.05, 1, 50):
            assert losses.cell_kw(ac_kw) <= ac_kw
            assert losses.ac_kw(losses.cell_kw(ac_kw)) == pytest.approx(ac_kw, rel=1e-9)


def test_small_charge_does_not_drain_an_empty_battery():
    assert feasible_power_kw(CONVERTER_ONLY, 0.01, 0.0, 100.0) == (0, 0)
    assert feasible_power_kw(CONVERTER_ONLY, 0.01, -1.0, 100.0) == pytest.approx(
        (0.01, -0.02595), abs=1e-5
    )


def test_feasible_power_stays_in_range_and_cuts_only_when_it_must():
    rng = np.random.default_rng(3)
    for losses, rating in random_models(rng):
        for _ in range(100):
            wanted = rating * rng.choice([-1, 1]) * 10 ** rng.uniform(-3, 0)
            lowest, highest = rating * rng.choice([0, 0.005, 0.3, 50], 2) * [-1, 1]
            ac_kw, cell_kw = feasible_power_kw(losses, wanted, lowest, highest)
            assert lowest <= cell_kw <= highest
            assert cell_kw == losses.cell_kw(ac_kw)
            assert 0 <= ac_kw / wanted <= 1
            if highest > 0 and lowest < losses.cell_kw(wanted) < highest:
                assert ac_kw == wanted


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: ConstantEfficiency(0.0), "efficiency"),
        (lambda: ConstantEfficiency(95.0), "efficiency"),
        (lambda: ConstantEfficiency(math.nan), "efficiency"),
        (lambda: MeasuredLosses(0.0, 42.0, 0.01), "rating_kw"),
        (lambda: MeasuredLosses(10.0, math.inf, 0.01), "open_circuit_v"),
        (lambda: MeasuredLosses(10.0, 42.0, -0.01), "resistance_ohm"),
        (lambda: MeasuredLosses(10.0, 42.0, 0.01, math.nan), "converter_scale"),
        (lambda: MeasuredLosses(10.0, 42.0, 0.0, 20.0), "too large"),
        # 42² / (4 · 0.043) is 10.3 kW: enough for the rating, but not for the converter's loss too.
        (lambda: MeasuredLosses(10.0, 42.0, 0.043), r"at most 10\.3 kW.*draws 10\.6 kW"),
        (lambda: default_resistance_ohm(0.0), "rating_kw"),
    ],
)
def test_impossible_parameters_are_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_power_beyond_the_stack_is_named():
    with pytest.raises(ValueError, match="beyond the stack"):
        REFERENCE.cell_kw(-50.0)
