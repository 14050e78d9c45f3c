"""The kinetic battery model (KiBaM): a battery cannot be filled or emptied at high power.

Power flows only into and out of the available well, a share `c` of the capacity. The bound well
exchanges energy with it until both are equally full. In terms of the total energy `E` and the
available well's excess over its share, `g = available - c·E`, the two motions separate:

    dE/dt = P
    dg/dt = (1 - c)·P - k·g

`P` is the power into the cells and `k` the recovery rate. Everything here is scalar, because the
plant calls it for every battery at every step.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from feederflex_physics.errors import InputError

# Both assumed. At C-rate r the taper begins (1 - c)·r / (c·k) of the capacity from the end, which
# is 3.3 % at 0.5 C. Power then halves and dies away with a time constant of 1 / (c·k), 8 minutes,
# much like the constant-voltage phase of a Li-ion charge. A share nearer 1 would give the same
# start with a slower recovery, but power would fall off a cliff instead of tapering.
DEFAULT_AVAILABLE_SHARE = 0.5
DEFAULT_RECOVERY_PER_HOUR = 15.0

# Assumed. A minute is long enough to smooth the steps of a rounded report, and short enough that
# 1 kW of error in the believed power shifts the estimate by only 17 Wh.
DEFAULT_OBSERVER_GAIN_PER_HOUR = 60.0


class Wells(NamedTuple):
    available_kwh: float
    bound_kwh: float

    @property
    def energy_kwh(self) -> float:
        return self.available_kwh + self.bound_kwh


@dataclass(frozen=True, slots=True)
class Kibam:
    """A battery's wells. An `available_share` of 1 gives the plain integrator.

    `recovery_per_hour` is the inverse of the time constant with which the wells level at rest.
    """

    capacity_kwh: float
    available_share: float = DEFAULT_AVAILABLE_SHARE
    recovery_per_hour: float = DEFAULT_RECOVERY_PER_HOUR

    def __post_init__(self) -> None:
        if not 0 < self.available_share <= 1:
            raise InputError(
                f"available_share must be above 0 and at most 1, not {self.available_share}"
            )
        for name in ("capacity_kwh", "recovery_per_hour"):
            if not 0 < (value := getattr(self, name)) < math.inf:
                raise InputError(f"{name} must be a finite number above 0, not {value}")

    def at_rest(self, energy_kwh: float) -> Wells:
        """The wells of a battery that has been idle for long: equally full."""
        available_kwh = self.available_share * energy_kwh
        return Wells(available_kwh, energy_kwh - available_kwh)

    def step(self, wells: Wells, cell_kw: float, hours: float) -> Wells:
        """The exact state after `hours` of constant power. It does not enforce the limits."""
        if self.available_share == 1.0:
            return Wells(wells.available_kwh + cell_kw * hours, 0.0)
        idle_kwh, response_hours = self._available_after(wells, hours)
        available_kwh = idle_kwh + response_hours * cell_kw
        return Wells(available_kwh, wells.energy_kwh + cell_kw * hours - available_kwh)

    def cell_limits_kw(self, wells: Wells, hours: float) -> tuple[float, float]:
        """The lowest and highest constant power that `hours` (above 0) allow. The range contains 0.

        Under constant power the available well is fullest (charging) or emptiest (discharging) at
        one end of the step, so the limits hold throughout it. The bound well only ever follows.
        """
        idle_kwh, response_hours = self._available_after(wells, hours)
        room_kwh = self.available_share * self.capacity_kwh - idle_kwh
        return (
            -idle_kwh / response_hours if idle_kwh > 0.0 else 0.0,
            room_kwh / response_hours if room_kwh > 0.0 else 0.0,
        )

    def _available_after(self, wells: Wells, hours: float) -> tuple[float, float]:
        """The available energy after `hours` of rest, and what each kW of cell power adds to it."""
        available_kwh, bound_kwh = wells
        share, rate = self.available_share, self.recovery_per_hour
        levelled = -math.expm1(-rate * hours)
        excess_kwh = (1 - share) * available_kwh - share * bound_kwh
        return available_kwh - levelled * excess_kwh, share * hours + (1 - share) * levelled / rate


class KibamObserver:
    """A Luenberger observer of the wells, for a battery that reports only their sum.

    The system is detectable but not observable: flow between the wells leaves no trace in the sum.
    No gain can therefore move the pole of the split, whose error decays at the recovery rate. The
    correction is shared in proportion to the wells' sizes, so that it does not disturb the split.
    Over a step `h` the two errors shrink by `exp(-gain·h)` and `exp(-recovery·h)`, for any `h`.
    """

    def __init__(
        self, model: Kibam, wells: Wells, gain_per_hour: float = DEFAULT_OBSERVER_GAIN_PER_HOUR
    ) -> None:
        if not 0 < gain_per_hour < math.inf:
            raise InputError(f"gain_per_hour must be a finite number above 0, not {gain_per_hour}")
        self.model = model
        self.wells = wells
        self.gain_per_hour = gain_per_hour

    def update(self, cell_kw: float, hours: float, reported_kwh: float) -> Wells:
        """The wells after `hours` at `cell_kw`, given the energy reported at the end of that time.

        A report that is not a finite number counts as missing: the estimate runs on the model.
        """
        model, share = self.model, self.model.available_share
        predicted = model.step(self.wells, cell_kw, hours)
        available_kwh, energy_kwh = predicted.available_kwh, predicted.energy_kwh
        if math.isfinite(reported_kwh):
            correction_kwh = -math.expm1(-self.gain_per_hour * hours) * (reported_kwh - energy_kwh)
            available_kwh += share * correction_kwh
            energy_kwh += correction_kwh

        # The believed power may be more than the battery took, so keep to states that can exist.
        energy_kwh = min(max(energy_kwh, 0.0), model.capacity_kwh)
        least_kwh = max(0.0, energy_kwh - (1 - share) * model.capacity_kwh)
        available_kwh = min(max(available_kwh, least_kwh), share * model.capacity_kwh, energy_kwh)
        self.wells = Wells(available_kwh, energy_kwh - available_kwh)
        return self.wells
