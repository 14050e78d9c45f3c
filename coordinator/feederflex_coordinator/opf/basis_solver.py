"""HiGHS for a problem that comes round again, and whose derivatives are wanted."""

import highspy
import numpy as np

from feederflex_coordinator.opf.highs_solver import HighsSolver, accepted
from feederflex_coordinator.opf.model import Model
from feederflex_physics.arrays import Floats, Integers


class BasisSolver(HighsSolver):
    """Keeps a basis under each key, and reads derivatives from that of the last optimum."""

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self._bases: dict[int, tuple[int, highspy.HighsBasis]] = {}
        self._matrix = model.matrix()

    def remember(self, key: int) -> None:
        self._bases[key] = len(self.model.row_lower), self.highs.getBasis()

    def recall(self, key: int) -> None:
        """Start the next solve from this key's basis, if it has one."""
        if key not in self._bases or not self.pass_changes():
            return
        rows, basis = self._bases[key]
        if added := len(self.model.row_lower) - rows:
            basis.row_status = basis.row_status + [highspy.HighsBasisStatus.kBasic] * added
            self._bases[key] = rows + added, basis
        accepted(self.highs.setBasis(basis), "a basis")

    def duals(self) -> tuple[Floats, Floats]:
        """The optimum's derivative by the bound that holds each column, and each row."""
        solution = self.highs.getSolution()
        return np.array(solution.col_dual), np.array(solution.row_dual)

    def responses(self, of: Integers, to: Integers) -> Floats:
        """`(of, *to)`: how columns move when the bounds of others do, under the present basis."""
        status, basic = self.highs.getBasicVariables()
        accepted(status, "to give its basis")
        row_of = np.full(len(self.model.cost), -1)
        row_of[basic[basic >= 0]] = np.flatnonzero(basic >= 0)  # the others stand for rows
        if self._matrix.shape[0] < len(self.model.row_lower):
            self._matrix = self.model.matrix()
        inverse = np.zeros((self._matrix.shape[0], len(of)))
        for k, row in enumerate(row_of[of].tolist()):
            if row >= 0:
                status, inverse[:, k] = self.highs.getBasisInverseRow(row)
                accepted(status, "to invert its basis")
        moves = -(self._matrix.T @ inverse)
        moves[of, np.arange(len(of))] = 1
        moves[row_of >= 0] = 0
        return np.moveaxis(moves[to], -1, 0)
