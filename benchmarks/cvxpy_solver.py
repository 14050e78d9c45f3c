"""Baselines for a kept `Model`: the same problem through cvxpy, and through plain HiGHS."""

import cvxpy as cp
import highspy
import numpy as np

from feederflex_coordinator.opf.highs_solver import HighsSolver
from feederflex_coordinator.opf.model import Model, Outcome, Solution
from feederflex_coordinator.opf.solver import Solver
from feederflex_physics.arrays import Booleans, Floats


class CvxpySolver(Solver):
    """Compiles the rows stated so far once, with only the data that has changed as parameters.

    It compiles again when rows are added, or other data begins to change. So give it a pass over
    the same work first: what is timed after that is only cvxpy's re-solve.
    """

    def __init__(self, model: Model, solver: str = cp.HIGHS) -> None:
        super().__init__(model)
        self._solver = solver
        self._first: list[Floats] = []
        self._varies: list[Booleans] = []

    def solve_stated(self, seconds: float) -> Solution:
        model = self.model
        data = [model.cost, model.lower, model.upper, model.row_lower, model.row_upper]
        if self._learn(data):
            self._compile()
        for parameter, values, varies in zip(self._parameters, data, self._varies, strict=True):
            if varies.any():
                parameter.value = np.nan_to_num(values[varies], posinf=1e7, neginf=-1e7)
        self._problem.solve(self._solver)
        if self._problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            return model.no_solution(Outcome.FAILED)
        return Solution(Outcome.OPTIMAL, self._problem.value, self._x.value)

    def _learn(self, data: list[Floats]) -> bool:
        """Note which entries vary. Returns whether that, or the number of rows, is news."""
        before = [each.sum() for each in self._varies], [len(each) for each in self._first]
        if not self._first:
            self._first, self._varies = [np.empty(0)] * 5, [np.empty(0, dtype=bool)] * 5
        self._first = [
            np.r_[first, now[len(first) :]] for first, now in zip(self._first, data, strict=True)
        ]
        self._varies = [
            np.pad(varies, (0, len(now) - len(varies))) | (first != now)
            for varies, first, now in zip(self._varies, self._first, data, strict=True)
        ]
        return before != (
            [each.sum() for each in self._varies],
            [len(each) for each in self._first],
        )

    def _compile(self) -> None:
        self._parameters = [cp.Parameter(max(int(varies.sum()), 1)) for varies in self._varies]
        fixed = [np.where(v, 0, first) for v, first in zip(self._varies, self._first, strict=True)]
        bounds = [
            np.where(self._varies[k], sign * np.inf, self._first[k])
            for k, sign in ((1, -1), (2, 1))
        ]
        x = self._x = cp.Variable(len(fixed[0]), bounds=bounds)
        matrix, squares = self.model.matrix(), self.model.squares()
        objective = fixed[0] @ x + (cp.sum_squares(squares @ x) if squares.shape[0] else 0)
        if self._varies[0].any():
            objective += self._parameters[0] @ x[self._varies[0]]
        equal = (self._first[3] == self._first[4]) & ~self._varies[3] & ~self._varies[4]
        constraints = [matrix[equal] @ x == fixed[3][equal]] if equal.any() else []
        for k, sign in ((1, -1), (2, 1), (3, -1), (4, 1)):
            if (varies := self._varies[k]).any():
                value = x[varies] if k < 3 else matrix[varies] @ x
                constraints.append(sign * value <= sign * self._parameters[k])
            if k >= 3 and (plain := ~varies & ~equal & np.isfinite(self._first[k])).any():
                constraints.append(sign * matrix[plain] @ x <= sign * fixed[k][plain])
        self._problem = cp.Problem(cp.Minimize(objective), constraints)


def plain_highs_milp(model: Model) -> Solution:
    """The model with its integers, handed whole to HiGHS at its default settings."""
    solver = HighsSolver(model)
    columns = np.flatnonzero(model.integer)
    kinds = np.full(len(columns), highspy.HighsVarType.kInteger.value, dtype=np.uint8)
    solver.highs.changeColsIntegrality(len(columns), columns, kinds)
    return solver.solve()
