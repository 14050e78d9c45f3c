"""Runs the whole span under receding-horizon control, for given battery capacities."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from feederflex_coordinator.opf.basis_solver import BasisSolver
from feederflex_coordinator.opf.model import Solution
from feederflex_physics.arrays import Floats, Integers
from feederflex_physics.errors import RunError
from feederflex_studies.sizing.case import Case
from feederflex_studies.sizing.grid_model import GridModel
from feederflex_studies.sizing.window import Hours, Window

# Called after each window, with the windows done and the windows in all.
Tick = Callable[[int, int], object]
# The pivots for an hour of new data, over those for an hour with wholly other capacities. Measured.
_PIVOTS_PER_NEW_HOUR = 3
# Each leaves about a seventh of the error in curtailment.
_CORRECTIONS = 3


@dataclass(frozen=True)
class Operated:
    """`slope` is the derivative of the span's cost with respect to each site's capacity."""

    hours: Hours
    slope: Floats

    @property
    def cost(self) -> float:
        return float(self.hours.cost.sum())


class Operation:
    """Plans `horizon` hours ahead, and follows each plan for `update` hours."""

    def __init__(self, case: Case, grid: GridModel, horizon: int, update: int) -> None:
        self._case, self.window = case, Window(case, grid, min(horizon, case.hours))
        self._solver, self._last_kwh = BasisSolver(self.window.model), np.zeros(case.sites)
        # The model is stated in well-scaled units, and HiGHS's own scaling only costs time.
        self._solver.set_option("simplex_scale_strategy", 0)
        # Once a window reaches the end of the span, planning again would change nothing.
        last = -(-(case.hours - self.window.hours) // update) * update
        self.first_hours = range(0, last + 1, update)

    def run(
        self, capacity_kwh: Floats, tick: Tick | None = None, one_way: bool = False
    ) -> Operated:
        """With `one_way`, no battery charges and discharges at once, and the slope makes no cut."""
        case, window, solver, parts, slopes = self._case, self.window, self._solver, [], []
        is_near = self._is_near_last_run(capacity_kwh)
        energy_kwh, carried = case.soc_range[0] * capacity_kwh, np.diag(case.soc_range[0])
        for first, followed in self.windows(tick):
            window.equip(capacity_kwh, energy_kwh)
            if is_near:
                solver.recall(first)
            solution = window.storage.solve_one_way(solver) if one_way else solver.solve()
            parts.append(window.outcome(found(solution, first), followed))
            solver.remember(first)
            moving = window.moving_columns(solution, capacity_kwh)
            slope, carried = _derivatives(window, solver, moving, followed, carried)
            slopes.append(case.typical_price * slope)
            end_kwh = solution[window.storage.stored_kwh][window.slots[followed - 1]]
            energy_kwh = np.clip(end_kwh, *(case.soc_range * capacity_kwh))
        return Operated(_joined(parts), np.sum(slopes, axis=0))

    def follow(self, capacity_kwh: Floats, battery_kw: Floats, tick: Tick | None = None) -> Hours:
        """The best curtailment and reactive power around a given battery schedule."""
        window, solver, parts = self.window, self._solver, []
        for first, followed in self.windows(tick):
            window.equip(capacity_kwh, np.zeros(self._case.sites))
            window.impose(battery_kw)
            solver.recall(first)
            parts.append(window.outcome(found(solver.solve(), first), followed))
            solver.remember(first)
        return _joined(parts)

    def without_storage(self, tick: Tick | None = None) -> tuple[GridModel, Hours]:
        """The span with no battery, and the network model corrected to the AC flow under it.

        Limits bind in much the same hours and places with storage, so that model serves throughout.
        """
        case = self._case
        idle = np.zeros(case.sites), np.zeros((case.hours, case.sites))
        for _ in range(_CORRECTIONS):
            hours = self.follow(*idle, tick)
            self.window.grid = self.window.grid.corrected(
                case, hours.dispatch(case), hours.chord_loss_kw
            )
        return self.window.grid, self.follow(*idle, tick)

    def made_safe(self, hours: Hours, again: Callable[[], Hours]) -> Hours:
        """Where the AC power flow leaves limits that the model keeps, correct it and run `again`.

        The correction is not kept, since all cuts must come from one model.
        """
        case, grid = self._case, self.window.grid
        try:
            for _ in range(_CORRECTIONS):
                dispatch = hours.dispatch(case)
                if not grid.misleads(case, dispatch, hours.penalty < 1e-6 * case.typical_price):
                    break
                self.window.grid = grid.corrected(case, dispatch, hours.chord_loss_kw)
                hours = again()
        finally:
            self.window.grid = grid
        return hours

    def windows(self, tick: Tick | None = None) -> Iterator[tuple[int, int]]:
        """Moves `window` along the span, and yields its first hour and the hours followed."""
        ends = [*self.first_hours[1:], self._case.hours]
        for done, (first, end) in enumerate(zip(self.first_hours, ends, strict=True), start=1):
            self.window.move_to(first)
            yield first, end - first
            if tick:
                tick(done, len(ends))

    def _is_near_last_run(self, capacity_kwh: Floats) -> bool:
        """Whether a window's basis from the last run is a better start than the window before's."""
        last_kwh, self._last_kwh = self._last_kwh, capacity_kwh
        change = np.abs(capacity_kwh - last_kwh).sum() / max(capacity_kwh.sum(), 1e-12)
        return bool(change < _PIVOTS_PER_NEW_HOUR * self.first_hours.step / self.window.hours)


def _derivatives(
    window: Window,
    solver: BasisSolver,
    moving: tuple[Integers, Floats],
    followed: int,
    carried: Floats,
) -> tuple[Floats, Floats]:
    """With respect to capacity: of the followed hours' cost, and of the energy that they leave.

    `carried`, `(sites, sites)`, is the latter from the window before. The followed hours cost the
    window's optimum less that of its remaining hours, which depends on the energy left for them.
    """
    (columns, rates), start = moving, window.storage.start_kwh.columns
    reduced_costs, row_duals = solver.duals()
    slope = (reduced_costs[columns] * rates)[:, window.slots[:followed]].sum(axis=(0, 1))
    slope += reduced_costs[start] @ carried
    left = window.storage.stored_kwh.columns[window.slots[followed - 1]]
    responses = solver.responses(left, np.vstack([start, *columns]))
    carried = responses[:, 0] @ carried + (responses[:, 1:] * np.vstack(list(rates))).sum(axis=1)
    if followed < window.hours:
        slope -= row_duals[window.storage.balance_rows[window.slots[followed]]] @ carried
    return slope, carried


def found(solution: Solution, first_hour: int) -> Solution:
    if not solution.found:
        raise RunError(
            f"the solver found no plan for the window from hour {first_hour} of the span"
        )
    return solution


def _joined(parts: list[Hours]) -> Hours:
    return Hours(*map(np.concatenate, zip(*parts, strict=True)))
