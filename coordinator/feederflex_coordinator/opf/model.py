"""An optimisation problem that is stated once and solved many times with new data.

    minimise    cost · x  +  Σ weight · (expression)²
    subject to  lower ≤ x ≤ upper,   row_lower ≤ A x ≤ row_upper

New data arrives as bounds, costs and parameters. A parameter is a column whose bounds are equal: it
reads like a constant in the statement, costs a simplex solver nothing, and its reduced cost is the
optimum's derivative with respect to it.

Coefficients never change, but the matrix grows: a lazy row is stated once a solution violates it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from feederflex_coordinator.opf.expression import (
    Expression,
    Operand,
    Variables,
    as_expression,
    concatenate,
)
from feederflex_physics.arrays import Floats, Integers

_LAZY_TOLERANCE = 1e-6
# Both solvers take a number of this size for infinity.
_INFINITE = 1e20
Shape = int | tuple[int, ...]


class Outcome(StrEnum):
    """`RELAXED` is an optimum that had to leave a soft limit."""

    OPTIMAL = "optimal"
    RELAXED = "relaxed"
    TIMED_OUT = "timed-out"
    FAILED = "failed"


@dataclass(frozen=True)
class Solution:
    """`x` is all NaN if the solver found no point."""

    outcome: Outcome
    objective: float
    x: Floats

    @property
    def found(self) -> bool:
        return not np.isnan(self.x[0])

    def __getitem__(self, expression: Expression) -> Floats:
        return expression.value(self.x)


class Model:
    """A `conic` model is for an interior-point solver, which takes circles as they are.

    Since it starts each solve afresh, rows that are cheap to state are not left to be lazy.
    """

    def __init__(self, conic: bool = False) -> None:
        self.conic = conic
        self.cones: list[Expression] = []
        self.lower, self.upper, self.cost = np.ones(1), np.ones(1), np.zeros(1)
        self.integer = np.zeros(1, dtype=bool)
        self.is_parameter = np.ones(1, dtype=bool)
        self.row_lower, self.row_upper = np.empty(0), np.empty(0)
        self._rows: list[Expression] = []
        self._squares: list[Expression] = []
        self._lazy: list[Callable[[Solution], bool]] = []

    def variables(
        self,
        shape: Shape,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        *,
        cost: ArrayLike = 0.0,
        integer: bool = False,
    ) -> Variables:
        columns = len(self.cost) + np.arange(np.prod(shape, dtype=int)).reshape(shape)
        self.lower = _extended(self.lower, lower, columns.shape)
        self.upper = _extended(self.upper, upper, columns.shape)
        self.cost = _extended(self.cost, cost, columns.shape)
        self.integer = np.append(self.integer, np.full(columns.size, integer))
        self.is_parameter = np.append(self.is_parameter, np.zeros(columns.size, dtype=bool))
        return Variables(columns)

    def parameter(self, shape: Shape, value: ArrayLike = 0.0) -> Variables:
        block = self.variables(shape, value, value)
        self.is_parameter[block.columns] = True
        return block

    def constrain(
        self, expression: Expression, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf
    ) -> Integers:
        """Returns the rows' numbers, in the expression's shape."""
        rows = len(self.row_lower) + np.arange(expression.size).reshape(expression.shape)
        self._rows.append(expression)
        self.row_lower = _extended(self.row_lower, lower, expression.shape)
        self.row_upper = _extended(self.row_upper, upper, expression.shape)
        return rows

    def constrain_lazily(self, expression: Expression) -> None:
        """`expression ≤ 0`. Along its last axis, only the most violated row is added at a time."""
        if self.conic:
            self.constrain(expression, upper=0)
            return
        stated = np.zeros(expression.shape, dtype=bool)

        def add_violated(solution: Solution) -> bool:
            excess = solution[expression]
            if excess.max(initial=0) <= _LAZY_TOLERANCE:
                return False
            excess[stated] = 0
            worst = np.arange(excess.shape[-1]) == excess.argmax(axis=-1, keepdims=True)
            if not (new := worst & (excess > _LAZY_TOLERANCE)).any():
                return False
            self.constrain(expression[new], upper=0)
            stated[new] = True
            return True

        self.lazily(add_violated)

    def constrain_norm(self, parts: list[Expression], most: Operand) -> None:
        """`sqrt(Σ part²) ≤ most`, elementwise."""
        terms = [as_expression(most), *parts]
        shape = np.broadcast_shapes(*(term.shape for term in terms))
        self.cones.append(
            concatenate([term.broadcast(shape)[..., None] for term in terms], axis=-1)
        )

    def lazily(self, add_violated: Callable[[Solution], bool]) -> None:
        """Register a function that adds the rows which a solution violates, and says if it did."""
        self._lazy.append(add_violated)

    def add_violated_rows(self, solution: Solution) -> bool:
        return sum(add_violated(solution) for add_violated in self._lazy) > 0

    def has_sound_data(self) -> bool:
        """Whether there is no NaN among the bounds and costs, and no infinity but an open bound."""
        return bool(
            self.lower.max() < _INFINITE
            and self.upper.min() > -_INFINITE
            and self.row_lower.max(initial=0) < _INFINITE
            and self.row_upper.min(initial=0) > -_INFINITE
            and np.abs(self.cost).max() < _INFINITE
        )

    def no_solution(self, outcome: Outcome) -> Solution:
        return Solution(outcome, np.nan, np.full(len(self.cost), np.nan))

    def equate(self, expression: Expression, value: ArrayLike = 0.0) -> Integers:
        return self.constrain(expression, value, value)

    def define(self, expression: Expression) -> Variables:
        """A variable equal to the expression, which keeps the rows that use it sparse."""
        block = self.variables(expression.shape)
        self.equate(block - expression)
        return block

    def minimise(self, expression: Expression) -> None:
        """Add the expression's sum to the objective."""
        self.cost += expression.widened(len(self.cost)).sum(axis=0)

    def minimise_squares(self, expression: Expression, weight: ArrayLike = 1.0) -> None:
        self._squares.append(expression * np.sqrt(weight))

    def set(self, parameter: Variables, value: ArrayLike) -> None:
        self.bound(parameter, value, value)

    def bound(self, block: Variables, lower: ArrayLike, upper: ArrayLike) -> None:
        self.lower[block.columns] = lower
        self.upper[block.columns] = upper

    def bound_rows(self, rows: Integers, lower: ArrayLike, upper: ArrayLike) -> None:
        self.row_lower[rows] = lower
        self.row_upper[rows] = upper

    def price(self, block: Variables, cost: ArrayLike) -> None:
        """Replace the block's linear cost."""
        self.cost[block.columns] = cost

    def matrix(self, first_row: int = 0) -> sparse.csr_array:
        """The rows from `first_row`, which is where an earlier call ended."""
        starts = np.cumsum([0, *(each.size for each in self._rows)])
        return self._stacked(self._rows[int(np.searchsorted(starts, first_row)) :])

    def squares(self) -> sparse.csr_array:
        """`F` such that the objective's quadratic part is `|F x|²`."""
        return self._stacked(self._squares)

    def cone_matrix(self) -> tuple[sparse.csr_array, Integers]:
        """The cones' terms as rows, each cone's bound first, and the size of each cone."""
        sizes = [np.full(each.size // each.shape[-1], each.shape[-1]) for each in self.cones]
        return self._stacked(self.cones), np.concatenate([np.empty(0, dtype=int), *sizes])

    def _stacked(self, expressions: list[Expression]) -> sparse.csr_array:
        blocks = [each.widened(len(self.cost)) for each in expressions]
        matrix = sparse.vstack(blocks or [sparse.csr_array((0, len(self.cost)))], format="csr")
        matrix.eliminate_zeros()
        return sparse.csr_array(matrix)


def _extended(values: Floats, more: ArrayLike, shape: tuple[int, ...]) -> Floats:
    return np.append(values, np.broadcast_to(np.asarray(more, dtype=float), shape))
