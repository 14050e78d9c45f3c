"""Solves a model with a quadratic objective or cones in Clarabel.

    minimise    ½ xᵀ P x + q · x
    subject to  A x + s = b,   s in the cones

Clarabel does not check its data. It reads a NaN in `b` as no limit, and reports success.
"""

import clarabel
import numpy as np
from scipy import sparse

from feederflex_coordinator.opf.model import Model, Outcome, Solution
from feederflex_coordinator.opf.solver import Solver
from feederflex_physics.arrays import Booleans

# `AlmostSolved` is feasible to 1e-4 and optimal to 5e-5. With the other statuses, `x` is a proof of
# infeasibility or an unfinished iterate.
_OUTCOMES = {
    "Solved": Outcome.OPTIMAL,
    "AlmostSolved": Outcome.OPTIMAL,
    "MaxTime": Outcome.TIMED_OUT,
}


def outcome_of(status: clarabel.SolverStatus) -> Outcome:
    return _OUTCOMES.get(str(status), Outcome.FAILED)


class ClarabelSolver(Solver):
    """An interior-point method pays for every row and column, and gains nothing from a warm start.

    So fixed columns and unbounded rows are left out, and the matrices are kept for as long as the
    same ones are.
    """

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self._rows = -1
        squares = model.squares()
        self._cone_matrix, sizes = model.cone_matrix()
        self._cones = [clarabel.SecondOrderConeT(size) for size in sizes.tolist()]
        self._hessian = sparse.csr_array(2 * squares.T @ squares)
        self._settings = clarabel.DefaultSettings()
        self._settings.verbose = False
        self._settings.max_threads = 1
        self._pattern = b""

    def solve_stated(self, seconds: float) -> Solution:
        model, self._settings.time_limit = self.model, seconds
        if not model.has_sound_data():
            return model.no_solution(Outcome.FAILED)
        if self._rows != len(model.row_lower):
            # Bounds on columns become rows like any other.
            self._matrix = sparse.vstack([model.matrix(), sparse.eye_array(len(model.cost))], "csr")
            self._rows = len(model.row_lower)
        free = model.lower != model.upper
        x = np.where(free, 0.0, model.lower)
        # A coefficient that is not a number shows in these, whatever `x` is.
        taken, in_cones, slope = self._matrix @ x, self._cone_matrix @ x, self._hessian @ x
        if not np.isfinite(np.concatenate([taken, in_cones, slope])).all():
            return model.no_solution(Outcome.FAILED)
        lower = np.concatenate([model.row_lower, np.where(free, model.lower, -np.inf)]) - taken
        upper = np.concatenate([model.row_upper, np.where(free, model.upper, np.inf)]) - taken
        equal = lower == upper
        above, below = np.isfinite(upper) & ~equal, np.isfinite(lower) & ~equal
        self._reduce(free, equal, above, below)

        gradient = (model.cost + slope)[free]
        limits = np.concatenate([upper[equal], upper[above], -lower[below], in_cones])
        cones = [
            clarabel.ZeroConeT(int(equal.sum())),
            clarabel.NonnegativeConeT(int(above.sum() + below.sum())),
            *self._cones,
        ]
        result = clarabel.DefaultSolver(
            self._free_hessian, gradient, self._free_matrix, limits, cones, self._settings
        ).solve()
        self.clock_s += result.solve_time
        if (outcome := outcome_of(result.status)) is not Outcome.OPTIMAL:
            return model.no_solution(outcome)
        x[free] = np.clip(result.x, model.lower[free], model.upper[free])
        return Solution(Outcome.OPTIMAL, float((model.cost + self._hessian @ x / 2) @ x), x)

    def _reduce(self, free: Booleans, equal: Booleans, above: Booleans, below: Booleans) -> None:
        pattern = np.concatenate([free, equal, above, below]).tobytes()
        if pattern != self._pattern:
            matrix = self._matrix[:, free]
            self._free_matrix = sparse.vstack(
                [matrix[equal], matrix[above], -matrix[below], -self._cone_matrix[:, free]], "csc"
            )
            self._free_hessian = sparse.triu(self._hessian[free][:, free], format="csc")
            self._pattern = pattern
