"""A home battery's data sheet, and the linear model with which planners see it."""

import math
from dataclasses import dataclass
from functools import cached_property

from feederflex_physics.battery_losses import ConstantEfficiency, Losses, MeasuredLosses
from feederflex_physics.converter import clip
from feederflex_physics.kibam import Kibam, Wells

# Below its minimum, a battery draws this share of its capacity in an hour, or of its rating if
# that is less: 180 W for 9 kWh. A street of empty batteries then adds about as much as its fridges.
_RECOVERY_PER_HOUR, _RECOVERY_OF_RATING = 0.02, 0.1
_SOC_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Cells:
    """The parameters of the nonlinear model: the stack's circuit, and its KiBaM."""

    open_circuit_v: float
    resistance_ohm: float
    available_share: float
    recovery_per_hour: float


@dataclass(frozen=True)
class Battery:
    """`power_kw` is the converter's rating at the AC side, for all its phases together.

    `efficiency` is one-way, and covers converter and cells. A battery without `cells` is linear.
    `ageing` holds the planes of its ageing map's hull. With a power factor of its own, it absorbs
    `kvar_per_kw` of what it draws, which does not count towards its rating.
    """

    capacity_kwh: float
    power_kw: float
    efficiency: float
    soc_min: float = 0.0
    soc_max: float = 1.0
    cells: Cells | None = None
    ageing: tuple[tuple[float, float, float], ...] = ()
    kvar_per_kw: float = 0.0

    def losses(self, converter_scale: float = 1.0) -> Losses:
        if self.cells is None:
            return ConstantEfficiency(1 - converter_scale * (1 - self.efficiency))
        cells = self.cells
        return MeasuredLosses(
            self.power_kw, cells.open_circuit_v, cells.resistance_ohm, converter_scale
        )

    @cached_property
    def kibam(self) -> Kibam:
        if self.cells is None:
            return Kibam(self.capacity_kwh, available_share=1.0)
        return Kibam(self.capacity_kwh, self.cells.available_share, self.cells.recovery_per_hour)

    def cell_range_kw(self, wells: Wells, hours: float) -> tuple[float, float]:
        """The power that the cells can give and take for `hours`. It always includes 0."""
        energy_kwh = wells.energy_kwh
        lowest_kw, highest_kw = (
            self.kibam.cell_limits_kw(wells, hours) if self.cells else (-math.inf, math.inf)
        )
        return (
            clip((self.floor_kwh - energy_kwh) / hours, lowest_kw, 0.0),
            clip((self.ceiling_kwh - energy_kwh) / hours, 0.0, highest_kw),
        )

    @property
    def floor_kwh(self) -> float:
        return self.soc_min * self.capacity_kwh

    @property
    def ceiling_kwh(self) -> float:
        return self.soc_max * self.capacity_kwh

    def gain_kwh(self, power_kw: float, hours: float) -> float:
        """Change of stored energy after `hours` at AC power `power_kw`, positive when charging."""
        return power_kw * hours * (self.efficiency if power_kw > 0 else 1 / self.efficiency)

    def power_for_kw(self, gain_kwh: float, hours: float) -> float:
        """The inverse of `gain_kwh`."""
        return gain_kwh / hours * (1 / self.efficiency if gain_kwh > 0 else self.efficiency)

    def recovery_kw(self, soc: float, hours: float) -> float:
        """The gentle charge that brings it back up to its minimum."""
        if soc >= self.soc_min - _SOC_TOLERANCE:
            return 0.0
        needed_kw = self.power_for_kw((self.soc_min - soc) * self.capacity_kwh, hours)
        gentle_kw = _RECOVERY_PER_HOUR * self.capacity_kwh, _RECOVERY_OF_RATING * self.power_kw
        return min(needed_kw, *gentle_kw)

    def power_range_kw(self, soc: float, hours: float, reserve: float = 0.0) -> tuple[float, float]:
        """Lowest and highest AC power that can be held for `hours`. Idle is always allowed."""
        usable_kwh = (soc - clip(reserve, self.soc_min, 1.0)) * self.capacity_kwh
        room_kwh = (self.soc_max - soc) * self.capacity_kwh
        return (
            -clip(usable_kwh * self.efficiency / hours, 0.0, self.power_kw),
            clip(room_kwh / self.efficiency / hours, 0.0, self.power_kw),
        )
