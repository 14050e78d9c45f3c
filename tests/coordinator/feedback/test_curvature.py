import numpy as np
import pytest

from feederflex_coordinator.feedback.curvature import as_linear_pu, as_true_pu


def test_an_excess_is_that_of_the_power_behind_it_and_can_be_turned_back(european):
    """A line from 1.05 pu needs v (v - 1.05) for v, which linearly gives that over 1.05."""
    feeder = european.feeder
    voltage_pu = np.linspace(0.9, 1.2, feeder.network.ports)
    more = (voltage_pu * (voltage_pu - 1.05) - 1.098 * (1.098 - 1.05)) / 1.05
    linear_pu = as_linear_pu(feeder, voltage_pu)
    expected_pu = np.where(voltage_pu > 1.098, 1.098 + more, voltage_pu)
    assert linear_pu == pytest.approx(expected_pu, abs=1e-4)
    assert as_true_pu(feeder, linear_pu) == pytest.approx(voltage_pu)
