"""The flattest load that one battery can give, exactly, and without binary variables.

A battery that runs one way at a time gains energy as a rising function of its power. So the grid
power can be kept above a floor if charging just enough for that never overfills the battery, and
below a ceiling if discharging just enough never empties it. Neither test involves the other level:
there is one highest floor and one lowest ceiling, and they can be had together. Then

    band(target) = max(ceiling - target, target - floor, 0)
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from feederflex_coordinator.opf.bisection import last_true
from feederflex_coordinator.opf.highs_solver import HighsSolver
from feederflex_coordinator.opf.model import Model
from feederflex_coordinator.opf.storage import Storage
from feederflex_coordinator.strategies.flatten.options import Aim
from feederflex_physics.arrays import Floats
from feederflex_physics.battery import Battery
from feederflex_physics.errors import RunError

_HALVINGS = 44
# Of the largest power, or the capacity: what rounding may leave of an exact equality.
_ROUNDING = 1e-10
# Past this multiple of all the energy that it could move, a larger battery gains nothing.
_AMPLE = 1e3


@dataclass(frozen=True)
class Response:
    """The grid power that each battery power gives. Both are `(steps, points)`, and rising.

    The first and last points are the least and the most that the battery may draw in that step.
    `idle_kw`, `(steps,)`, is the grid power without the battery.
    """

    hours: float
    idle_kw: Floats
    battery_kw: Floats
    grid_kw: Floats

    @classmethod
    def lumped(cls, load_kw: Floats, hours: float, power_kw: float) -> Self:
        battery_kw = np.tile([-power_kw, power_kw], (len(load_kw), 1))
        return cls(hours, load_kw, battery_kw, load_kw[:, None] + battery_kw)

    def power_for_kw(self, level_kw: float) -> Floats:
        """The allowed battery power that comes nearest to this grid power, in each step."""
        steps = np.arange(len(self.idle_kw))
        below = (self.grid_kw[:, 1:-1] <= level_kw).sum(axis=1)
        grid_kw, next_grid_kw = self.grid_kw[steps, below], self.grid_kw[steps, below + 1]
        share = np.clip((level_kw - grid_kw) / np.maximum(next_grid_kw - grid_kw, 1e-12), 0, 1)
        power_kw, next_kw = self.battery_kw[steps, below], self.battery_kw[steps, below + 1]
        return np.asarray(power_kw + share * (next_kw - power_kw))


class Corridor(NamedTuple):
    """If the floor is above the ceiling, the load can be quite flat at any level between them."""

    floor_kw: float
    ceiling_kw: float

    def band_kw(self, target_kw: float) -> float:
        return max(self.ceiling_kw - target_kw, target_kw - self.floor_kw, 0.0)

    def target_kw(self, aim: Aim, idle_kw: Floats) -> float:
        """The band moves kW for kW with the target, so only the order of the weights counts."""
        if aim.target_kw is not None:
            return aim.target_kw
        if aim.priority == "target":
            return float(idle_kw.min())
        best_kw = min((self.floor_kw + self.ceiling_kw) / 2, self.ceiling_kw)
        return float(np.clip(best_kw, idle_kw.min(), idle_kw.max()))


@dataclass(frozen=True)
class Flattener:
    """One battery that starts at `soc`. Outside its range, it may not go further out."""

    response: Response
    battery: Battery
    soc: float

    def sized(self, capacity_kwh: float) -> Self:
        return replace(self, battery=replace(self.battery, capacity_kwh=capacity_kwh))

    def corridor(self) -> Corridor | None:
        """`None` if the battery cannot give or take the power that the response requires."""
        lowest_kw, highest_kw = self.response.grid_kw[:, 0], self.response.grid_kw[:, -1]
        if not (self._holds_floor(-np.inf) and self._holds_ceiling(np.inf)):
            return None
        return Corridor(
            last_true(self._holds_floor, lowest_kw.min(), highest_kw.min(), _HALVINGS),
            last_true(self._holds_ceiling, highest_kw.max(), lowest_kw.max(), _HALVINGS),
        )

    def critical_capacity_kwh(self, target_kw: float | None) -> float | None:
        """The least capacity that makes the load quite flat, if any does."""
        response = self.response
        rounding_kw = _ROUNDING * np.abs(response.grid_kw).max()

        def is_flat(capacity_kwh: float) -> bool:
            if (corridor := self.sized(capacity_kwh).corridor()) is None:
                return False
            level_kw = corridor.target_kw(Aim(target_kw=target_kw), response.idle_kw)
            return bool(corridor.band_kw(level_kw) <= rounding_kw)

        ample_kwh = _AMPLE * response.hours * np.abs(response.battery_kw).max(axis=1).sum()
        return last_true(is_flat, ample_kwh, 0.0, _HALVINGS) if is_flat(ample_kwh) else None

    def schedule(self, corridor: Corridor, target_kw: float) -> tuple[Floats, Floats]:
        """Power and stored energy `(steps,)`: the flattest, and of those the least cycling.

        With charging and discharging bounded apart, doing both at once reaches no energy that one
        alone does not. It only adds to the cycling, so the linear programme never does it.
        """
        floor_kw, ceiling_kw = corridor
        if floor_kw > ceiling_kw:
            floor_kw = ceiling_kw = min(max(target_kw, ceiling_kw), floor_kw)
        low_kw, high_kw = (self.response.power_for_kw(kw)[:, None] for kw in (floor_kw, ceiling_kw))
        model = Model()
        storage = Storage(model, [self.battery], np.full(len(low_kw), self.response.hours))
        model.set(storage.start_kwh, self._start_kwh)
        least_kwh, most_kwh = self._range_kwh
        rounding_kwh = _ROUNDING * self.battery.capacity_kwh
        model.bound(storage.energy_kwh, least_kwh - rounding_kwh, most_kwh + rounding_kwh)
        model.bound(storage.charge_kw, np.maximum(low_kw, 0), np.maximum(high_kw, 0))
        model.bound(storage.discharge_kw, np.maximum(-high_kw, 0), np.maximum(-low_kw, 0))
        model.minimise(storage.charge_kw + storage.discharge_kw)
        solution = HighsSolver(model).solve()
        if not solution.found:
            raise RunError(f"the battery's schedule: the solve {solution.outcome}")
        energy_kwh = np.clip(solution[storage.energy_kwh][:, 0], least_kwh, most_kwh)
        return solution[storage.power_kw][:, 0], energy_kwh

    @property
    def _start_kwh(self) -> float:
        return self.soc * self.battery.capacity_kwh

    @property
    def _range_kwh(self) -> tuple[float, float]:
        battery, start_kwh = self.battery, self._start_kwh
        return min(battery.floor_kwh, start_kwh), max(battery.ceiling_kwh, start_kwh)

    def _gained_kwh(self, level_kw: float) -> Floats:
        """The running total of what holding this level would put into the cells."""
        power_kw, efficiency = self.response.power_for_kw(level_kw), self.battery.efficiency
        cell_kw = np.minimum(power_kw * efficiency, power_kw / efficiency)
        return np.asarray(self.response.hours * cell_kw.cumsum())

    def _holds_floor(self, level_kw: float) -> bool:
        least_kwh, most_kwh = self._range_kwh
        return _fits(self._gained_kwh(level_kw), self._start_kwh - least_kwh, most_kwh - least_kwh)

    def _holds_ceiling(self, level_kw: float) -> bool:
        least_kwh, most_kwh = self._range_kwh
        return _fits(-self._gained_kwh(level_kw), most_kwh - self._start_kwh, most_kwh - least_kwh)


def _fits(total: Floats, start: float, size: float) -> bool:
    """Whether a store that follows a running total, but stops at empty, never overflows."""
    return bool((total + np.maximum(start, np.maximum.accumulate(-total))).max() <= size)
