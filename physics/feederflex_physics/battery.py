"""A home battery as its controllers see it: linear, with a constant efficiency."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Battery:
    """`power_kw` is the converter's rating at the AC side, for all its phases together.

    `efficiency` is one-way, and covers converter and cells.
    """

    capacity_kwh: float
    power_kw: float
    efficiency: float
    soc_min: float = 0.0
    soc_max: float = 1.0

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

    def power_range_kw(self, soc: float, hours: float, reserve: float = 0.0) -> tuple[float, float]:
        """Lowest and highest AC power that can be held for `hours`. Idle is always allowed."""
        usable_kwh = max(soc - max(self.soc_min, reserve), 0.0) * self.capacity_kwh
        room_kwh = max(self.soc_max - soc, 0.0) * self.capacity_kwh
        return (
            -min(self.power_kw, usable_kwh * self.efficiency / hours),
            min(self.power_kw, room_kwh / self.efficiency / hours),
        )
