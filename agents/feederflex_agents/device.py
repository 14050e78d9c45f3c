"""What an agent reads from its device, and what it writes to it.

Per-phase values have one entry for each phase that the home is connected to.
"""

import math
from typing import NamedTuple


class Measurement(NamedTuple):
    """The present load, available PV and state of charge; then the last step, as metered."""

    load_kw: float
    load_kvar: float
    pv_kw: float
    soc: float
    voltage_pu: tuple[float, ...]
    grid_kw: tuple[float, ...]
    grid_kvar: tuple[float, ...]
    battery_kw: float = 0.0

    @property
    def surplus_kw(self) -> float:
        return self.pv_kw - self.load_kw


class Setpoint(NamedTuple):
    """`shift_kw` moves battery power between phases, and sums to zero. Empty means all zero."""

    battery_kw: float = 0.0
    pv_limit_kw: float = math.inf
    pv_kvar: float = 0.0
    shift_kw: tuple[float, ...] = ()
    battery_kvar: tuple[float, ...] = ()


IDLE = Setpoint()
