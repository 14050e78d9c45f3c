"""A convex QCQP in stages, whose coefficients all change from one solve to the next.

    minimise    Σ ½ x[t]ᵀ H[t] x[t] + c[t] · x[t]
    subject to  equal[t](x[t]) + carried · x[t - 1] = 0
                below[t](x[t]) ≤ 0
                |disc[t](x[t])| ≤ radius[t](x[t])

A `Model` keeps its coefficients, so this goes to Clarabel directly. Few of the inequalities ever
bind. Only those near to binding at a guess are stated, and then any that the answer violates, so
the optimum is that of the whole problem.
"""

from dataclasses import dataclass
from typing import Any

import clarabel
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from feederflex_coordinator.opf.model import Outcome
from feederflex_physics.arrays import Booleans, Complexes, Floats

# Inequalities are scaled so that 1 is near.
_NEAR = 1.0
_VIOLATION = 1e-5
_SOLVED = {"Solved", "AlmostSolved"}
# The problem is well scaled, and refinement would double the time of each iteration.
SOLVER_SETTINGS = {
    "iterative_refinement_enable": False,
    "tol_gap_abs": 1e-5,
    "tol_gap_rel": 1e-7,
    "tol_feas": 1e-7,
    "max_threads": 1,
}


@dataclass(frozen=True)
class Staged:
    """Each affine map is `(stages, rows, variables + 1)`, with its constant last.

    `hessian` is `(stages, variables, variables)`, and `carried` is `(rows, variables)`.
    """

    hessian: Floats
    cost: Floats
    equal: Floats
    carried: Floats
    below: Floats
    disc: Complexes
    radius: Floats


@dataclass(frozen=True)
class Answer:
    """`x` is `(stages, variables)`, and the prices are the multipliers of the rows."""

    outcome: Outcome
    x: Floats
    equal_price: Floats
    below_price: Floats


@dataclass(frozen=True)
class _Columns:
    """A CSC matrix. Clarabel copies one number at a time, which is far quicker from a list."""

    shape: tuple[int, ...]
    data: list[float]
    indices: list[int]
    indptr: list[int]
    has_canonical_format: bool = True


def evaluate(affine: NDArray[Any], x: Floats) -> NDArray[Any]:
    """`(stages, rows)`"""
    return np.asarray((affine[..., :-1] @ x[..., None])[..., 0] + affine[..., -1])


def solve_staged(problem: Staged, guess: Floats) -> Answer:
    rows, discs = (excess > -_NEAR for excess in _excess(problem, guess))
    # The guess is a forecast, and furthest out where measurements have taken its place.
    rows[0] = discs[0] = True
    while (answer := _solve_stated(problem, rows, discs)).outcome is Outcome.OPTIMAL:
        row_excess, disc_excess = _excess(problem, answer.x)
        if max(row_excess[~rows].max(initial=0), disc_excess[~discs].max(initial=0)) < _VIOLATION:
            break
        rows, discs = rows | (row_excess > -_NEAR), discs | (disc_excess > -_NEAR)
    return answer


def _excess(problem: Staged, x: Floats) -> tuple[Floats, Floats]:
    beyond = np.abs(evaluate(problem.disc, x)) - evaluate(problem.radius, x)
    return evaluate(problem.below, x), beyond


def _solve_stated(problem: Staged, rows: Booleans, discs: Booleans) -> Answer:
    stages, equalities, _ = problem.equal.shape
    width, disc = problem.cost.shape[1], problem.disc[discs]
    cones = -np.stack([problem.radius[discs], disc.real, disc.imag], axis=1)
    own = np.vstack(
        [problem.equal.reshape(-1, width + 1), problem.below[rows], cones.reshape(-1, width + 1)]
    )
    stage = np.concatenate(
        [np.arange(stages).repeat(equalities), rows.nonzero()[0], discs.nonzero()[0].repeat(3)]
    )
    # Each row spans the variables of the stage before, and then its own.
    band = np.hstack([np.zeros((len(own), width)), own[:, :-1]])
    band[equalities : stages * equalities, :width] = np.tile(problem.carried, (stages - 1, 1))
    matrix = _banded(band, width * (stage - 1), stages * width)
    upper = np.triu(problem.hessian).reshape(-1, width)
    hessian = _banded(upper, width * np.arange(stages).repeat(width), stages * width)
    kinds = [
        clarabel.ZeroConeT(stages * equalities),
        clarabel.NonnegativeConeT(int(rows.sum())),
        *[clarabel.SecondOrderConeT(3)] * len(disc),
    ]
    settings = clarabel.DefaultSettings()
    for name, value in {**SOLVER_SETTINGS, "verbose": False}.items():
        setattr(settings, name, value)
    data = hessian, problem.cost.ravel().tolist(), matrix, (-own[:, -1]).tolist(), kinds
    result = clarabel.DefaultSolver(*data, settings).solve()
    if str(result.status) not in _SOLVED:
        settings.iterative_refinement_enable = True
        result = clarabel.DefaultSolver(*data, settings).solve()
    prices, below_price = np.array(result.z), np.zeros(rows.shape)
    below_price[rows] = prices[stages * equalities :][: rows.sum()]
    return Answer(
        Outcome.OPTIMAL if str(result.status) in _SOLVED else Outcome.FAILED,
        np.reshape(result.x, (stages, width)),
        prices[: stages * equalities].reshape(stages, equalities),
        below_price,
    )


def _banded(band: Floats, first_column: NDArray[np.intp], columns: int) -> _Columns:
    """The matrix whose rows are those of `band`, each moved right to its `first_column`."""
    row, offset = band.nonzero()
    starts = np.searchsorted(row, np.arange(len(band) + 1))
    parts = band[row, offset], first_column[row] + offset, starts
    matrix = sparse.csr_array(parts, shape=(len(band), columns)).tocsc()
    lists = matrix.data.tolist(), matrix.indices.tolist(), matrix.indptr.tolist()
    return _Columns(matrix.shape, *lists)
