"""What PV inverters and battery converters can do. Powers are positive when drawn."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field


def kvar_per_kw(power_factor: float) -> float:
    return math.sqrt(1 - power_factor**2) / power_factor


def spare_kvar(rating_kva: float, power_kw: float) -> float:
    square = rating_kva * rating_kva - power_kw * power_kw
    return math.sqrt(square) if square > 0.0 else 0.0


def clip(value: float, lowest: float, highest: float) -> float:
    """Quicker than one call of `min` or `max`, so code that runs at every step prefers it."""
    return lowest if value < lowest else highest if value > highest else value


@dataclass(frozen=True, slots=True)
class PvInverter:
    """Active power has priority, so reactive power never costs PV output."""

    rating_kva: float
    power_factor_min: float
    _kvar_per_kw: float = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_kvar_per_kw", kvar_per_kw(self.power_factor_min))

    def kvar_limit(self, pv_kw: float) -> float:
        return clip(pv_kw * self._kvar_per_kw, 0.0, spare_kvar(self.rating_kva, pv_kw))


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
