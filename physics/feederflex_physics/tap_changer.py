"""An on-load tap changer, and the relay that holds its low-voltage side within a deadband."""

import math
from collections.abc import Callable
from typing import Annotated, Self, TypeVar

from pydantic import Field, model_validator

from feederflex_physics.arrays import Floats
from feederflex_physics.settings import Settings

_MOST_RANGE_PU = 0.25
T = TypeVar("T", float, Floats)


class TapChanger(Settings):
    """Position `n`, from `-positions` to `positions`, scales the supply by `1 + n · step_pu`.

    The defaults are those of a usual regulated distribution transformer. The relay's target rises
    by `compensation_pu_per_kw` with the import. Without a `position`, it starts where it belongs.
    """

    enabled: bool = True
    step_pu: Annotated[float, Field(ge=0.001, le=0.05)] = 0.025
    positions: Annotated[int, Field(ge=1, le=50)] = 4
    target_pu: Annotated[float, Field(ge=0.8, le=1.2)] = 1
    deadband_pu: Annotated[float, Field(gt=0, le=0.2)] = 0.02
    delay_s: Annotated[float, Field(ge=0, le=86_400)] = 60
    compensation_pu_per_kw: Annotated[float, Field(ge=0, le=0.01)] = 0
    position: int | None = None

    @model_validator(mode="after")
    def _can_settle(self) -> Self:
        if self.step_pu >= 2 * self.deadband_pu:
            raise ValueError("deadband_pu should be more than half of step_pu, or it would hunt")
        if self.positions * self.step_pu > _MOST_RANGE_PU:
            raise ValueError(f"positions times step_pu should be at most {_MOST_RANGE_PU}")
        if abs(self.position or 0) > self.positions:
            raise ValueError(f"position should be from -{self.positions} to {self.positions}")
        return self

    def resting(self, unloaded_pu: float) -> int:
        """The position nearest to its target with no load, where position 0 gives `unloaded_pu`."""
        steps = round((self.target_pu / unloaded_pu - 1) / self.step_pu)
        return max(-self.positions, min(steps, self.positions))

    def factor(self, position: T) -> T:
        return 1 + self.step_pu * position


class TapRelay:
    """It moves one position once the voltage has been on one side of the band for the delay."""

    def __init__(self, changer: TapChanger) -> None:
        self._changer, self.position = changer, changer.position or 0
        self._direction, self._waited_s = 0, 0.0

    def start(self, measure: Callable[[int], tuple[float, float]]) -> None:
        """As if the first step's powers had always been there, unless its position is given."""
        if self._changer.position is None:
            self.run(measure, math.inf)
            self._direction, self._waited_s = 0, 0.0
        else:
            measure(self.position)

    def run(self, measure: Callable[[int], tuple[float, float]], step_s: float) -> int:
        """One step, and the number of operations in it.

        `measure` gives the voltage and the import in kW at a position, and is last called for the
        one that holds. An operation that is due in the step's second half shows in the next step.
        """
        spent_s, operations = 0.0, 0
        while True:
            direction = self._wanted(*measure(self.position))
            turned, self._direction = direction != self._direction, direction
            self._waited_s *= not turned
            wait_s = max(self._changer.delay_s - self._waited_s, 0.0)
            if not direction or spent_s + wait_s > step_s / 2 or (turned and operations):
                self._waited_s += step_s - spent_s
                return operations
            self.position += direction
            spent_s, self._waited_s, operations = spent_s + wait_s, 0.0, operations + 1

    def _wanted(self, voltage_pu: float, import_kw: float) -> int:
        changer = self._changer
        low_by_pu = changer.target_pu + changer.compensation_pu_per_kw * import_kw - voltage_pu
        direction = (low_by_pu > changer.deadband_pu) - (low_by_pu < -changer.deadband_pu)
        return direction if abs(self.position + direction) <= changer.positions else 0
