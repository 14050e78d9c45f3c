"""What the planner knows of a flexible device: bounds on its power, and a store that it fills.

    stored[t] = retention[t] · stored[t - 1] + gain[t] · power[t] · hours[t]

Arrays are `(intervals, 1)`, so that they broadcast over the powers to choose from. Bounds on the
store hold at an interval's end.
"""

from dataclasses import dataclass

import numpy as np

from feederflex_physics.arrays import Floats


@dataclass(frozen=True)
class Device:
    """`floor_kwh` and `ceiling_kwh` are physical. `wanted_kwh` is the owner's wish, and gives way
    to the connection's limits, and to the wishes of devices with a higher `priority`.

    It is off, or draws at least `least_kw`. Power outside `wear_free_kw` costs `wear_cost` a kWh.
    """

    low_kw: Floats
    high_kw: Floats
    least_kw: Floats
    charge_gain: Floats
    discharge_gain: Floats
    retention: Floats
    start_kwh: float
    floor_kwh: Floats
    ceiling_kwh: Floats
    wanted_kwh: Floats
    priority: int
    wear_free_kw: tuple[Floats, Floats]
    wear_cost: float = 0.0
    end_value: float = 0.0
    shares_inverter: bool = False

    def gain_kw(self, power_kw: Floats) -> Floats:
        return power_kw * np.where(power_kw > 0, self.charge_gain, self.discharge_gain)

    def power_for_kw(self, gain_kw: Floats) -> Floats:
        return gain_kw / np.where(gain_kw > 0, self.charge_gain, self.discharge_gain)

    def hourly_wear(self, power_kw: Floats) -> Floats:
        low_kw, high_kw = self.wear_free_kw
        return self.wear_cost * np.abs(power_kw - np.minimum(np.maximum(power_kw, low_kw), high_kw))

    def stored_kwh(self, power_kw: Floats, hours: Floats) -> Floats:
        gains_kwh = (self.gain_kw(power_kw) * hours)[:, 0].tolist()
        stored = [self.start_kwh]
        for kept, gain_kwh in zip(self.retention[:, 0].tolist(), gains_kwh, strict=True):
            stored.append(kept * stored[-1] + gain_kwh)
        return np.array(stored[1:])[:, None]

    def missing_kwh(self, power_kw: Floats, hours: Floats) -> Floats:
        return np.maximum(self.wanted_kwh - self.stored_kwh(power_kw, hours), 0)

    def corners_kw(self) -> Floats:
        """The five powers between which its gain and its wear are linear."""
        low_kw, high_kw = self.wear_free_kw
        corners_kw = np.hstack([self.low_kw, low_kw, 0 * low_kw, high_kw, self.high_kw])
        return np.minimum(np.maximum(corners_kw, self.low_kw), self.high_kw)
