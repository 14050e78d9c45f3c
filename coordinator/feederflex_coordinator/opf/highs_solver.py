"""Solves a linear model in HiGHS, passing on only what has changed, and keeping the basis.

HiGHS does not raise. It answers a bad change with a status, keeps its old data, and would then
solve the old problem. It takes a NaN cost or coefficient without a word.
"""

import highspy
import numpy as np

from feederflex_coordinator.opf.model import Model, Outcome, Solution
from feederflex_coordinator.opf.solver import Solver
from feederflex_physics.errors import RunError

_Status = highspy.HighsModelStatus
_SETTLED = _Status.kOptimal, _Status.kInfeasible, _Status.kTimeLimit
# HiGHS's `large_matrix_value`. At the other end, it drops coefficients up to 1e-9 with a warning.
_LARGEST_COEFFICIENT = 1e15


class HighsSolver(Solver):
    """The number of threads is left alone. Its simplex method uses one, and HiGHS refuses a number
    that differs from the first that it was given.
    """

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        if model.squares().shape[0] or model.cones:
            raise ValueError("a model with a quadratic objective or cones needs ClarabelSolver")
        self.highs = highspy.Highs()
        self.set_option("output_flag", False)
        self._lower, self._upper, self._cost = np.zeros((3, len(model.cost)))
        self._row_lower, self._row_upper = np.empty(0), np.empty(0)
        accepted(self.highs.addVars(len(model.cost), self._lower, self._upper), "the variables")

    def set_option(self, name: str, value: float) -> None:
        accepted(self.highs.setOptionValue(name, value), f"the option {name} = {value}")

    def solve_stated(self, seconds: float) -> Solution:
        highs = self.highs
        if not self.pass_changes():
            return self.model.no_solution(Outcome.FAILED)
        # HiGHS compares its limit with the wall time of all its runs together.
        self.set_option("time_limit", highs.getRunTime() + seconds)
        highs.run()
        if highs.getModelStatus() not in _SETTLED:
            highs.clearSolver()  # a basis kept for long can go numerically bad
            highs.run()
        self.clock_s, status = highs.getRunTime(), highs.getModelStatus()
        if status != _Status.kOptimal:  # where the dual simplex method stops early, x is infeasible
            timed_out = status == _Status.kTimeLimit
            return self.model.no_solution(Outcome.TIMED_OUT if timed_out else Outcome.FAILED)
        x = np.array(highs.getSolution().col_value)
        return Solution(Outcome.OPTIMAL, highs.getObjectiveValue(), x)

    def pass_changes(self) -> bool:
        """Passes nothing, and says so, if HiGHS would misread or refuse any of it."""
        model, highs, known = self.model, self.highs, len(self._row_lower)
        lower, upper = model.row_lower, model.row_upper
        rows = model.matrix(first_row=known) if len(lower) > known else None
        largest = 0 if rows is None else np.abs(rows.data).max(initial=0)
        if not (model.has_sound_data() and largest < _LARGEST_COEFFICIENT):
            return False
        if (at := np.flatnonzero((model.lower != self._lower) | (model.upper != self._upper))).size:
            bounds = model.lower[at], model.upper[at]
            accepted(highs.changeColsBounds(at.size, at, *bounds), "the variables' bounds")
            self._lower, self._upper = model.lower.copy(), model.upper.copy()
        if (at := np.flatnonzero(model.cost != self._cost)).size:
            accepted(highs.changeColsCost(at.size, at, model.cost[at]), "the costs")
            self._cost = model.cost.copy()
        moved = (lower[:known] != self._row_lower) | (upper[:known] != self._row_upper)
        if (at := np.flatnonzero(moved)).size:
            accepted(highs.changeRowsBounds(at.size, at, lower[at], upper[at]), "the rows' bounds")
        if rows is not None:
            parts = lower[known:], upper[known:], rows.nnz, rows.indptr[:-1], rows.indices
            accepted(highs.addRows(len(lower) - known, *parts, rows.data), "the rows")
        self._row_lower, self._row_upper = lower.copy(), upper.copy()
        return True


def accepted(status: highspy.HighsStatus, what: str) -> None:
    if status == highspy.HighsStatus.kError:
        raise RunError(f"HiGHS refused {what}")
