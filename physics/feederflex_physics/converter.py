"""What PV inverters and battery converters can do. Powers are positive when drawn."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field


def kvar_per_kw(power_factor: float) -> float:
    """It has the sign of the power factor."""
    return math.sqrt(1 - power_factor**2) / power_factor


def power_factor_of(kvar_per_kw: float) -> float:
    return math.copysign(1 / math.hypot(1, kvar_per_kw), kvar_per_kw)


def spare_kvar(rating_kva: float, power_kw: float) -> float:
    square = rating_kva * rating_kva - power_kw * power_kw
    return math.sqrt(square) if square > 0.0 else 0.0


def clip(value: float, lowest: float, highest: float) -> float:
    """Quicker than one call of `min` or `max`, so code that runs at every step prefers it."""
    return lowest if value < lowest else highest if value > highest else value


@dataclass(frozen=True, slots=True)
class PvInverter:
    """Active power has priority, so reactive power never costs PV output.

    By its own settings it gives at most `limit_kw`, and absorbs `fixed_kvar` and `kvar_per_kw` of
    its output. Reactive power that is asked of it comes on top, up to `kvar_max` in all.
    """

    rating_kva: float
    power_factor_min: float
    limit_kw: float = math.inf
    kvar_per_kw: float = 0.0
    fixed_kvar: float = 0.0
    kvar_max: float = math.inf
    is_unity: bool = field(init=False, repr=False, compare=False)
    _most_kvar_per_kw: float = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "is_unity", not (self.kvar_per_kw or self.fixed_kvar))
        object.__setattr__(self, "_most_kvar_per_kw", kvar_per_kw(self.power_factor_min))

    @property
    def most_kw(self) -> float:
        return min(self.rating_kva, self.limit_kw)

    def own_kvar(self, pv_kw: float) -> float:
        most_kvar = min(spare_kvar(self.rating_kva, pv_kw), self.kvar_max)
        return clip(self.fixed_kvar + pv_kw * self.kvar_per_kw, -most_kvar, most_kvar)

    def kvar_range(self, pv_kw: float) -> tuple[float, float]:
        """What can be asked of it, on top of `own_kvar`."""
        most_kvar = clip(pv_kw * self._most_kvar_per_kw, 0.0, spare_kvar(self.rating_kva, pv_kw))
        if most_kvar > self.kvar_max:
            most_kvar = self.kvar_max
        if self.is_unity:
            return -most_kvar, most_kvar
        own_kvar = self.own_kvar(pv_kw)
        return min(-most_kvar - own_kvar, 0.0), max(most_kvar - own_kvar, 0.0)

    def kvar_limit(self, pv_kw: float) -> float:
        """How much more it can absorb."""
        return self.kvar_range(pv_kw)[1]


def fit_phases(
    rating_kva: float,
    phases: int,
    total_kw: float,
    transfer_kw: Sequence[float],
    kvar: Sequence[float],
) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The part of a phase transfer, and then of reactive power, that a battery converter can carry.

    A transfer adds to an equal split of `total_kw`. It is made to sum to zero, then scaled down
    until each phase is within its share of the rating. A list of the wrong length counts as zero.
    """
    each_kva, each_kw = rating_kva / phases, total_kw / phases
    fitted_kw = [0.0] * phases
    if len(transfer_kw) == phases:
        mean_kw = sum(transfer_kw) / phases
        balanced_kw = [transfer - mean_kw for transfer in transfer_kw]
        reach = [
            (math.copysign(each_kva, transfer) - each_kw) / transfer
            for transfer in balanced_kw
            if transfer
        ]
        scale = clip(min(reach, default=0.0), 0.0, 1.0)
        fitted_kw = [scale * transfer for transfer in balanced_kw]
    if len(kvar) != phases:
        return tuple(fitted_kw), (0.0,) * phases
    spare = [spare_kvar(each_kva, each_kw + transfer) for transfer in fitted_kw]
    return tuple(fitted_kw), tuple(
        clip(q, -most, most) for q, most in zip(kvar, spare, strict=True)
    )


def circulating_kw(phase_kw: Sequence[float]) -> float:
    """Power through the converter's legs that never reaches the cells.

    Each kW that goes in on one phase and out on another passes two legs, and counts twice.
    """
    return sum(map(abs, phase_kw)) - abs(sum(phase_kw))
