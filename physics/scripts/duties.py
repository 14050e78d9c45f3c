"""Days of battery use, which both the source models and the maps can be run on."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

END_OF_LIFE_FADE = 0.2
TEMPERATURE_C = 25.0
# Assumed. The maps are indexed by AC power, and the source models by the current in the cell.
ONE_WAY_EFFICIENCY = 0.95


class Leg(NamedTuple):
    """A stretch of constant power, or of rest."""

    hours: float
    soc_from: float
    soc_to: float

    @property
    def cell_c_rate(self) -> float:
        return (self.soc_to - self.soc_from) / self.hours

    @property
    def c_rate(self) -> float:
        """At the AC side."""
        rate = self.cell_c_rate
        return rate / ONE_WAY_EFFICIENCY if rate > 0 else rate * ONE_WAY_EFFICIENCY

    def socs(self, count: int = 200) -> Floats:
        """The state of charge in the middle of `count` equal parts."""
        return self.soc_from + (self.soc_to - self.soc_from) * (np.arange(count) + 0.5) / count


Duty = tuple[Leg, ...]


def cell_c_rate(c_rate: float) -> float:
    return c_rate * ONE_WAY_EFFICIENCY if c_rate > 0 else c_rate / ONE_WAY_EFFICIENCY


def rest(soc: float) -> Duty:
    return (Leg(24.0, soc, soc),)


def cycling(low: float, high: float, charge_c: float, discharge_c: float, per_day: int = 1) -> Duty:
    """Cycles at AC C-rates. The idle time is shared evenly between the top and the bottom."""
    up_hours = (high - low) / cell_c_rate(charge_c)
    down_hours = (low - high) / cell_c_rate(-discharge_c)
    idle_hours = (24 / per_day - up_hours - down_hours) / 2
    return per_day * (
        Leg(up_hours, low, high),
        Leg(idle_hours, high, high),
        Leg(down_hours, high, low),
        Leg(idle_hours, low, low),
    )


# The LFP and NMC maps are linearised about this duty. No other duty has any part in making a map.
REFERENCE_DEPTH = 0.8
REFERENCE = cycling(0.1, 0.1 + REFERENCE_DEPTH, 0.25, 0.25)

CHECKS = {
    "reference: 0.1 to 0.9 at 0.25 C": REFERENCE,
    "solar home: 0.2 to 1, in at 0.2 C, out at 0.1 C": cycling(0.2, 1.0, 0.2, 0.1),
    "0.2 to 1 at 0.5 C": cycling(0.2, 1.0, 0.5, 0.5),
    "0.1 to 0.9 at 0.5 C, twice a day": cycling(0.1, 0.9, 0.5, 0.5, per_day=2),
    "0.02 to 1 at 0.25 C": cycling(0.02, 1.0, 0.25, 0.25),
    "0.2 to 0.5 at 0.25 C": cycling(0.2, 0.5, 0.25, 0.25),
    "0.7 to 1 at 0.25 C": cycling(0.7, 1.0, 0.25, 0.25),
    "rest at 0.2": rest(0.2),
    "rest at 0.5": rest(0.5),
    "rest at 1": rest(1.0),
}
