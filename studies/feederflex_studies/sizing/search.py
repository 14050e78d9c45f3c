"""Finds the sizes for one battery cost after another, sharing cuts between them."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from feederflex_physics.arrays import Floats
from feederflex_studies.sizing.benders import Bounds, Goal, iterate, iterations_left
from feederflex_studies.sizing.case import Case
from feederflex_studies.sizing.checkpoint import Checkpoint, Iteration
from feederflex_studies.sizing.direct import size_directly
from feederflex_studies.sizing.economics import YEAR_HOURS, annuity
from feederflex_studies.sizing.grid_model import GridModel
from feederflex_studies.sizing.master import LEAST_KWH, Cut
from feederflex_studies.sizing.operation import Operation, Tick
from feederflex_studies.sizing.settings import SizingOptions
from feederflex_studies.sizing.window import Hours

# Called with `stage`, `done` and `total`. During a search it also gets `seconds_left`, and after
# each iteration `iteration`, `lower_bound`, `upper_bound`, `gap` and `value_gap`.
Progress = Callable[[dict[str, Any]], object]
# With one window the cuts are exact, and the result should be that of the direct method.
_VALUE_GAP, _VALUE_GAP_OF_ONE_WINDOW = 0.01, 0.0005
_FIRST_TRIAL_HOURS = 0.5  # of storage at each converter's rating
_BURNT_KW = 1e-4
_log = logging.getLogger("feederflex")


@dataclass(frozen=True)
class Found:
    """`history` has the bounds after each iteration; one of 0 is from cuts for other costs."""

    capacity_kwh: Floats
    hours: Hours
    bounds: Bounds
    history: dict[int, Bounds]
    stopped: str

    @property
    def iterations(self) -> int:
        return max(self.history, default=0)


class Search:
    def __init__(
        self, case: Case, options: SizingOptions, checkpoint: Checkpoint, progress: Progress
    ) -> None:
        self._case, self._options = case, options
        self._checkpoint, self._progress = checkpoint, progress
        # With the batteries' schedule given, the hours are independent, so any window will do.
        self._follower = Operation(case, GridModel.at_no_load(case), 24, 24)
        self._grid, self.without_storage = self._follower.without_storage(self._tick("no storage"))
        self._operation: tuple[float, Operation] | None = None
        self._first_kwh = _FIRST_TRIAL_HOURS * case.fleet.battery_kw
        self._run_hours: dict[bytes, Hours] = {}

    def _tick(self, stage: str) -> Tick:
        return lambda done, total: self._progress({"stage": stage, "done": done, "total": total})

    def _price(self, battery_cost: float) -> float:
        """What a kWh of capacity costs over the span, if it is paid off over its calendar life."""
        years = annuity(self._options.calendar_years, self._options.interest)
        return battery_cost / years * self._case.hours / YEAR_HOURS

    def find(self, battery_cost: float) -> Found:
        options, bare_cost = self._options, float(self.without_storage.cost.sum())
        case = replace(self._case, ageing_cost=options.ageing_price(battery_cost))
        if not self._operation or self._operation[0] != case.ageing_cost:
            cycle = options.cycle(case.hours)
            self._operation = case.ageing_cost, Operation(case, self._grid, *cycle)
            self._run_hours.clear()
        operation, price = self._operation[1], self._price(battery_cost)
        if options.method == "direct":
            self._tick("one linear programme")(0, 1)
            capacity_kwh, hours = size_directly(case, self._grid, price, options.max_kwh)
            total = float(hours.cost.sum() + price * capacity_kwh.sum())
            found = Found(capacity_kwh, hours, Bounds(total, total, bare_cost), {}, "converged")
        else:
            usual = _VALUE_GAP if len(operation.first_hours) > 1 else _VALUE_GAP_OF_ONE_WINDOW
            goal = Goal(price, bare_cost, options.max_kwh, options.gap, options.value_gap or usual)
            found = self._decompose(operation, goal, battery_cost)

        def again() -> Hours:
            return operation.run(found.capacity_kwh, self._tick("final run"), one_way=True).hours

        hours = again() if found.hours.burnt_kw.max() > _BURNT_KW else found.hours
        capacity_kwh = np.where(found.capacity_kwh > LEAST_KWH, found.capacity_kwh, 0.0)
        return replace(found, capacity_kwh=capacity_kwh, hours=operation.made_safe(hours, again))

    def around(self, capacity_kwh: Floats, schedule_kw: Floats) -> Hours:
        """Optimal curtailment and reactive power, around another controller's battery schedule."""

        def follow() -> Hours:
            return self._follower.follow(capacity_kwh, schedule_kw, self._tick("heuristic"))

        return self._follower.made_safe(follow(), follow)

    def _decompose(self, operation: Operation, goal: Goal, battery_cost: float) -> Found:
        """The checkpoint's iterations for this cost are replayed, which restores their bounds."""
        options, ageing_price = self._options, self._options.ageing_price(battery_cost)
        stored = [
            each
            for each in self._checkpoint.iterations
            if each.ageing_price == ageing_price and max(each.capacity_kwh) <= goal.most_kwh
        ]
        cuts = [each.cut() for each in stored]
        own = [k + 1 for k, each in enumerate(stored) if each.battery_cost == battery_cost]
        history = {n: goal.review(cuts[:known])[0] for n, known in enumerate(own[:-1], start=1)}
        stage, done, seconds = f"cost {battery_cost:g}", len(own), 0.0

        def left() -> int:
            return iterations_left([goal.shortfall(each) for each in history.values()])

        def operate(capacity_kwh: Floats) -> Cut:
            nonlocal done, seconds
            began, runs = time.perf_counter(), max(left(), 1)

            def tick(windows: int, total: int) -> None:
                left_s = (time.perf_counter() - began) * (runs * total / windows - 1)
                news = {"stage": f"{stage}, iteration {done + 1}", "seconds_left": left_s}
                self._progress(news | {"done": windows, "total": total})

            result = operation.run(capacity_kwh, tick)
            done, seconds = done + 1, time.perf_counter() - began
            self._run_hours[capacity_kwh.tobytes()] = result.hours
            self._checkpoint.add(
                Iteration(
                    battery_cost=battery_cost,
                    ageing_price=ageing_price,
                    capacity_kwh=capacity_kwh.tolist(),
                    operating_cost=result.cost,
                    slope=result.slope.tolist(),
                )
            )
            return Cut(capacity_kwh, result.cost, result.slope)

        stopped = "stalled"
        for bounds in iterate(goal, cuts, self._first_kwh, operate):
            history[done] = bounds
            self._forget_all_but_the_best(cuts, goal)
            news = {"stage": stage, "done": 1, "total": 1, "seconds_left": left() * seconds}
            self._progress(news | figures_of(done, bounds))
            if goal.shortfall(bounds) <= 1 or done >= options.max_iterations:
                stopped = "converged" if goal.shortfall(bounds) <= 1 else "iteration limit"
                break
        if stopped != "converged":
            _log.warning(
                f"At {stage} the search ended ({stopped}) with a gap of {bounds.gap:.2%} of the"
                f" total, and {bounds.value_gap:.2%} of the value of storage."
            )
        if not (best := goal.best(cuts)):
            return Found(np.zeros(self._case.sites), self.without_storage, bounds, history, stopped)
        self._first_kwh = best.capacity_kwh
        hours = self._run_hours.get(best.capacity_kwh.tobytes())
        hours = hours or operation.run(best.capacity_kwh, self._tick(f"{stage}, best sizes")).hours
        return Found(best.capacity_kwh, hours, bounds, history, stopped)

    def _forget_all_but_the_best(self, cuts: list[Cut], goal: Goal) -> None:
        """A run's hours are megabytes, and only those of a chosen size are needed."""
        goals = (replace(goal, price=self._price(cost)) for cost in self._options.all_costs)
        kept = {best.capacity_kwh.tobytes() for each in goals if (best := each.best(cuts))}
        self._run_hours = {key: each for key, each in self._run_hours.items() if key in kept}


def figures_of(iteration: int, bounds: Bounds) -> dict[str, Any]:
    return {
        "iteration": iteration,
        "lower_bound": bounds.lower,
        "upper_bound": bounds.upper,
        "gap": bounds.gap,
        "value_gap": bounds.value_gap,
    }
