"""Solves a linear model in HiGHS, passing on only what has changed, and keeping the basis."""

import highspy
import numpy as np

from feederflex_coordinator.opf.model import Model, Outcome, Solution
from feederflex_coordinator.opf.solver import Solver
from feederflex_physics.arrays import Floats

_Status = highspy.HighsModelStatus


class HighsSolver(Solver):
    def __init__(self, model: Model) -> None:
        super().__init__(model)
        if model.squares().shape[0]:
            raise ValueError("a model with a quadratic objective needs ClarabelSolver")
        self.highs = highspy.Highs()
        self.highs.setOptionValue("output_flag", False)
        # No thread count: HiGHS refuses one that differs from its first use in the process.
        self.highs.addVars(len(model.cost), model.lower, model.upper)
        self._lower, self._upper = model.lower.copy(), model.upper.copy()
        self._cost = np.zeros(len(model.cost))
        self._row_lower, self._row_upper = np.empty(0), np.empty(0)

    def solve_stated(self, seconds: float) -> Solution:
        highs = self.highs
        self.pass_changes()
        # HiGHS compares its limit with the time of all its runs together.
        highs.setOptionValue("time_limit", highs.getRunTime() + seconds)
        highs.run()
        if highs.getModelStatus() not in (
            _Status.kOptimal,
            _Status.kInfeasible,
            _Status.kTimeLimit,
        ):
            highs.clearSolver()  # a basis kept for long can go numerically bad
            highs.run()
        self.clock_s, status = highs.getRunTime(), highs.getModelStatus()
        if status != _Status.kOptimal:
            timed_out = status == _Status.kTimeLimit
            return self.model.no_solution(Outcome.TIMED_OUT if timed_out else Outcome.FAILED)
        x = np.array(highs.getSolution().col_value)
        return Solution(Outcome.OPTIMAL, highs.getObjectiveValue(), x)

    def reduced_costs(self) -> Floats:
        """For a parameter's column, the derivative of the last optimum with respect to it."""
        return np.array(self.highs.getSolution().col_dual)

    def pass_changes(self) -> None:
        model, highs, known = self.model, self.highs, len(self._row_lower)
        if (at := np.flatnonzero((model.lower != self._lower) | (model.upper != self._upper))).size:
            highs.changeColsBounds(at.size, at, model.lower[at], model.upper[at])
            self._lower, self._upper = model.lower.copy(), model.upper.copy()
        if (at := np.flatnonzero(model.cost != self._cost)).size:
            highs.changeColsCost(at.size, at, model.cost[at])
            self._cost = model.cost.copy()
        lower, upper = model.row_lower, model.row_upper
        moved = (lower[:known] != self._row_lower) | (upper[:known] != self._row_upper)
        if (at := np.flatnonzero(moved)).size:
            highs.changeRowsBounds(at.size, at, lower[at], upper[at])
        if len(lower) > known:
            rows = model.matrix(first_row=known)
            parts = rows.nnz, rows.indptr[:-1], rows.indices, rows.data
            highs.addRows(len(lower) - known, lower[known:], upper[known:], *parts)
        self._row_lower, self._row_upper = lower.copy(), upper.copy()
