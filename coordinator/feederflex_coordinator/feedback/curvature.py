"""With `v (v - v0) = R p`, a kW moves a high voltage less than the sensitivities say.

So feedback works with the excess over the upper target that the linear network would have.
"""

import numpy as np

from feederflex_coordinator.feeder import Feeder
from feederflex_physics.arrays import Floats


def as_linear_pu(feeder: Feeder, voltage_pu: Floats) -> Floats:
    high_pu, unloaded_pu = feeder.target_band_pu[1], np.abs(feeder.network.voltage_pu.offset)
    more = (voltage_pu + high_pu - 2 * unloaded_pu).clip(0) / unloaded_pu
    return np.asarray(voltage_pu + more * (voltage_pu - high_pu).clip(0))


def as_true_pu(feeder: Feeder, linear_pu: Floats) -> Floats:
    """The inverse of `as_linear_pu`."""
    high_pu, unloaded_pu = feeder.target_band_pu[1], np.abs(feeder.network.voltage_pu.offset)
    half_pu, excess_pu = high_pu - unloaded_pu / 2, (linear_pu - high_pu).clip(0)
    root_pu = np.sqrt(half_pu**2 + unloaded_pu * excess_pu) - half_pu
    return np.asarray(np.minimum(linear_pu, high_pu + root_pu))
