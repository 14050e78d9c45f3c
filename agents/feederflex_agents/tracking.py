"""Follows a plan in real time, while load and PV differ from their forecast."""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, Self

from feederflex_agents.device import Measurement
from feederflex_agents.planner.programme import Plan
from feederflex_physics.converter import clip

_SOC_TOLERANCE = 1e-6
_BEHIND_SOC = 0.05  # more than passing clouds account for


class Tracker:
    """Holds the planned grid power, except that a fluctuation may not

    - charge the battery from the grid, or discharge it into the grid, by more than was planned;
    - discharge it by more than was planned before it reaches the plan's highest state of charge.

    A dull day may never get there, so the second rule also ends when that peak was due. And
    a battery that has fallen well behind its plan stores all surplus until it has caught up,
    unless the plan is to sell from it.
    """

    def __init__(self, edges_s: Sequence[float], soc: float, plan: Plan) -> None:
        self._starts_s = edges_s[:-1]
        self._end_s, self._soc, self.plan = edges_s[-1], soc, plan
        path = [soc, *plan.soc]
        self._peak_soc = max(path) - _SOC_TOLERANCE
        self._peak_due_s = next(
            t for t, at in zip(edges_s, path, strict=True) if at >= self._peak_soc
        )
        self._past_peak = False
        self._behind_soc = [min(each) - _BEHIND_SOC for each in pairwise(path)]
        self._allowances = list(map(_allowance, plan.battery_kw, plan.grid_kw, plan.curtailed_kw))

    def save(self) -> Any:
        return (
            (*self._starts_s, self._end_s),
            self._soc,
            (*vars(self.plan).values(),),
            self._past_peak,
        )

    @classmethod
    def restored(cls, saved: Any) -> Self:
        edges_s, soc, plan, past_peak = saved
        fields: list[Any] = [list(each) if isinstance(each, tuple) else each for each in plan]
        tracker = cls(edges_s, soc, Plan(*fields))
        tracker._past_peak = past_peak
        return tracker

    def battery_kw(self, now_s: float, measured: Measurement) -> float:
        interval = bisect_right(self._starts_s, now_s, 1) - 1
        grid_kw, bought_kw, sold_kw, discharged_kw = self._allowances[interval]
        surplus_kw = measured.surplus_kw
        if surplus_kw > 0.0:
            lowest_kw, highest_kw = -sold_kw, surplus_kw + bought_kw
            if measured.soc < self._behind_soc[interval] and not sold_kw:
                lowest_kw = surplus_kw
        else:
            lowest_kw, highest_kw = surplus_kw - sold_kw, bought_kw
        if measured.soc >= self._peak_soc or now_s >= self._peak_due_s:
            self._past_peak = True
        if not self._past_peak and lowest_kw < -discharged_kw:
            lowest_kw = -discharged_kw
        return clip(grid_kw + surplus_kw, lowest_kw, highest_kw)


def _allowance(battery_kw: float, grid_kw: float, curtailed_kw: float) -> tuple[float, ...]:
    """An interval's grid power before curtailment, and what its battery buys, sells and gives."""
    grid_kw -= curtailed_kw
    bought_kw, sold_kw = min(battery_kw, grid_kw), min(-battery_kw, -grid_kw)
    return grid_kw, max(0.0, bought_kw), max(0.0, sold_kw), max(0.0, -battery_kw)
