"""What is lost between a battery's AC terminals and its cells.

Power is positive when charging, on both sides. The functions are scalar and use only the
standard library, because the plant calls them for every battery at every step.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from feederflex_physics.converter import clip
from feederflex_physics.errors import InputError


class LossCurve(NamedTuple):
    """Converter loss as a share of the rating: `square·p² + linear·p + idle` at loading `p`."""

    square: float
    linear: float
    idle: float


# Measured on a home battery with a 3.5 kW converter, in watts (bslib, CC BY 4.0).
_MEASURED_RATING_W = 3500.0
CHARGING_CURVE = LossCurve(*(w / _MEASURED_RATING_W for w in (107.9, 34.85, 35.85)))
DISCHARGING_CURVE = LossCurve(*(w / _MEASURED_RATING_W for w in (151.06, 22.76, 37.42)))

# The reference stack: 42 V behind 10 mΩ, for a 10 kW converter.
DEFAULT_OPEN_CIRCUIT_V = 42.0
_REFERENCE_RESISTANCE_OHM = 0.010
_REFERENCE_RATING_KW = 10.0

# Assumed. A nearly full battery takes an ever smaller trickle, and without a cut-off the converter
# would run for ever to supply it.
END_OF_CHARGE_SHARE = 1e-3

# Far above the rounding error of the inverse, so that rounding always falls on the safe side.
_JUST_UNDER = 1 - 1e-12


class Losses(Protocol):
    """The relation between AC power and the power into the cells."""

    def cell_kw(self, ac_kw: float) -> float:
        """Power into the cells: at most `ac_kw`, and exactly 0 at 0, when the converter is off."""
        ...

    def ac_kw(self, cell_kw: float) -> float:
        """The largest AC power in the direction of `cell_kw` that asks no more of the cells.

        It has the sign of `cell_kw`, or is 0 if the converter cannot run on so little.
        """
        ...


@dataclass(frozen=True, slots=True)
class ConstantEfficiency:
    """The same one-way efficiency at every power, for converter and cells together."""

    efficiency: float

    def __post_init__(self) -> None:
        if not 0 < self.efficiency <= 1:
            raise InputError(f"efficiency must be above 0 and at most 1, not {self.efficiency}")

    def cell_kw(self, ac_kw: float) -> float:
        return ac_kw * self.efficiency if ac_kw > 0 else ac_kw / self.efficiency

    def ac_kw(self, cell_kw: float) -> float:
        ac_kw = cell_kw / self.efficiency if cell_kw > 0 else cell_kw * self.efficiency
        if abs(self.cell_kw(ac_kw)) > abs(cell_kw):
            return math.nextafter(ac_kw, 0.0)
        return ac_kw


@dataclass(frozen=True, slots=True)
class MeasuredLosses:
    """A measured converter in series with a stack of constant voltage and resistance.

        dc = ac - converter_scale · rating · curve(|ac| / rating)
        dc = cell + R · (cell / V)²

    The curve does not pass through zero, so charging with less than about 1 % of the rating drains
    the cells. `ac_kw` never goes beyond the rating.
    """

    rating_kw: float
    open_circuit_v: float
    resistance_ohm: float
    converter_scale: float = 1.0

    # The curves in kW of AC power, the stack's loss over cell power squared, and cell power at the
    # rating: worked out once, to keep the calls short.
    _charging: LossCurve = field(init=False, repr=False, compare=False)
    _discharging: LossCurve = field(init=False, repr=False, compare=False)
    _stack_per_kw: float = field(init=False, repr=False, compare=False)
    _rated_cell_kw: tuple[float, float] = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        _require_positive(rating_kw=self.rating_kw, open_circuit_v=self.open_circuit_v)
        for name in ("resistance_ohm", "converter_scale"):
            if not 0 <= (value := getattr(self, name)) < math.inf:
                raise InputError(f"{name} must be a finite number, 0 or more, not {value}")
        if self.converter_scale * (2 * CHARGING_CURVE.square + CHARGING_CURVE.linear) >= 1:
            raise InputError(
                f"converter_scale {self.converter_scale:g} is too large: "
                "near the rating, more AC power would charge the cells less"
            )

        put = object.__setattr__
        put(self, "_charging", self._in_kw(CHARGING_CURVE))
        put(self, "_discharging", self._in_kw(DISCHARGING_CURVE))
        put(self, "_stack_per_kw", 1000 * self.resistance_ohm / self.open_circuit_v**2)

        needed_kw = self.rating_kw * (1 + self.converter_scale * sum(DISCHARGING_CURVE))
        if 4 * self._stack_per_kw * needed_kw >= _JUST_UNDER:
            raise InputError(
                f"a stack of {self.open_circuit_v:g} V and {self.resistance_ohm:g} Ω delivers at "
                f"most {0.25 / self._stack_per_kw:.3g} kW, but a {self.rating_kw:g} kW converter "
                f"draws {needed_kw:.3g} kW from it"
            )
        put(self, "_rated_cell_kw", (self.cell_kw(-self.rating_kw), self.cell_kw(self.rating_kw)))

    def _in_kw(self, curve: LossCurve) -> LossCurve:
        scale, rating = self.converter_scale, self.rating_kw
        return LossCurve(
            scale * curve.square / rating, scale * curve.linear, scale * curve.idle * rating
        )

    def cell_kw(self, ac_kw: float) -> float:
        if ac_kw == 0:
            return 0.0
        square, linear, idle = self._charging if ac_kw > 0 else self._discharging
        size_kw = abs(ac_kw)
        dc_kw = ac_kw - (square * size_kw + linear) * size_kw - idle
        discriminant = 1 + 4 * self._stack_per_kw * dc_kw
        if discriminant < 0:
            raise ValueError(f"{ac_kw:g} kW is beyond the stack of a {self.rating_kw:g} kW battery")
        # This form of the quadratic's root keeps its digits at small powers, and allows R = 0.
        return 2 * dc_kw / (1 + math.sqrt(discriminant))

    def ac_kw(self, cell_kw: float) -> float:
        lowest_kw, highest_kw = self._rated_cell_kw
        if cell_kw <= lowest_kw:
            return -self.rating_kw
        if cell_kw >= highest_kw:
            return self.rating_kw
        dc_kw = cell_kw + self._stack_per_kw * cell_kw * cell_kw
        if cell_kw > END_OF_CHARGE_SHARE * self.rating_kw:
            square, linear, idle = self._charging
            return _root(-square, 1 - linear, (dc_kw + idle) * _JUST_UNDER)
        square, linear, idle = self._discharging
        spare_kw = -dc_kw * _JUST_UNDER - idle
        return -_root(square, 1 + linear, spare_kw) if spare_kw > 0 else 0.0


def default_resistance_ohm(
    rating_kw: float, open_circuit_v: float = DEFAULT_OPEN_CIRCUIT_V
) -> float:
    """The resistance at which a stack loses the same share of its rating as the reference stack.

    That share depends only on `R · rating / V²`.
    """
    _require_positive(rating_kw=rating_kw, open_circuit_v=open_circuit_v)
    return (
        _REFERENCE_RESISTANCE_OHM
        * (_REFERENCE_RATING_KW / rating_kw)
        * (open_circuit_v / DEFAULT_OPEN_CIRCUIT_V) ** 2
    )


def feasible_power_kw(
    losses: Losses, ac_kw: float, lowest_cell_kw: float, highest_cell_kw: float
) -> tuple[float, float]:
    """Cut a set-point down to a range of cell power that contains 0. Returns AC and cell power.

    Clipping to `losses.ac_kw` of the two ends is not enough: a small charging power drains the
    cells, which an empty battery cannot allow. The converter then stays off.
    """
    if ac_kw > 0:
        ac_kw = clip(ac_kw, 0.0, losses.ac_kw(highest_cell_kw))
    elif ac_kw < 0:
        ac_kw = clip(ac_kw, losses.ac_kw(lowest_cell_kw), 0.0)
    cell_kw = losses.cell_kw(ac_kw)
    if ac_kw > 0 and cell_kw < lowest_cell_kw:
        return 0.0, 0.0
    return ac_kw, cell_kw


def _root(square: float, linear: float, value: float) -> float:
    """The smaller positive `x` with `square·x² + linear·x = value`."""
    return 2 * value / (linear + math.sqrt(linear * linear + 4 * square * value))


def _require_positive(**values: float) -> None:
    for name, value in values.items():
        if not 0 < value < math.inf:
            raise InputError(f"{name} must be a finite number above 0, not {value}")
