"""A convex QCQP in stages, whose coefficients all change from one solve to the next.

    minimise    Σ ½ x[t]ᵀ H[t] x[t] + c[t] · x[t]
    subject to  equal[t](x[t]) + carried · x[t - 1] = 0
                below[t](x[t]) ≤ 0
                |disc[t](x[t])| ≤ radius[t](x[t])

A `Model` keeps its coefficients, so this goes to Clarabel directly. Few of the inequalities ever
bind. Only those near to binding at a guess are stated, and then any that the answer violates. Last
resorts are likewise left out until they would pay. The optimum is that of the whole problem.
"""

from dataclasses import dataclass
from typing import Any

import clarabel
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from feederflex_coordinator.opf.clarabel_solver import outcome_of
from feederflex_coordinator.opf.model import Outcome
from feederflex_physics.arrays import Booleans, Complexes, Floats

# Inequalities are scaled so that 1 is near.
_NEAR = 1.0
_VIOLATION = 1e-5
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
    `resorts` marks variables that are seldom needed. They are not carried, and where the guess has
    them at zero throughout, that is their lower bound.
    """

    hessian: Floats
    cost: Floats
    equal: Floats
    carried: Floats
    below: Floats
    disc: Complexes
    radius: Floats
    resorts: Booleans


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
    row_excess, disc_excess = _excess(problem, guess)
    # A row that is not a number would never be stated, and never be found to hold.
    if not (np.isfinite(row_excess).all() and np.isfinite(disc_excess).all()):
        return Answer(Outcome.FAILED, guess, np.empty(0), np.empty(0))
    rows, discs = row_excess > -_NEAR, disc_excess > -_NEAR
    # The guess is a forecast, and furthest out where measurements have taken its place.
    rows[0] = discs[0] = True
    held = problem.resorts & (np.abs(guess).max(axis=0) == 0)
    while True:
        answer, gains = _solve_stated(problem, rows, discs, held)
        if answer.outcome is not Outcome.OPTIMAL:
            if not held.any():
                return answer
            held = np.zeros_like(held)
            continue
        row_excess, disc_excess = _excess(problem, answer.x)
        worst = max(row_excess[~rows].max(initial=0), disc_excess[~discs].max(initial=0))
        if worst < _VIOLATION and not gains.any():
            return answer
        rows, discs = rows | (row_excess > -_NEAR), discs | (disc_excess > -_NEAR)
        held = held & ~gains


def _excess(problem: Staged, x: Floats) -> tuple[Floats, Floats]:
    beyond = np.abs(evaluate(problem.disc, x)) - evaluate(problem.radius, x)
    return evaluate(problem.below, x), beyond


def _solve_stated(
    problem: Staged, rows: Booleans, discs: Booleans, held: Booleans
) -> tuple[Answer, Booleans]:
    """With the `held` variables at zero. Also says which of them it would pay to raise."""
    (stages, equalities, _), free = problem.equal.shape, np.flatnonzero(~held)
    rows = rows & problem.below[..., free].any(axis=2)  # the others are bounds of held variables
    disc = problem.disc[discs]
    cones = -np.stack([problem.radius[discs], disc.real, disc.imag], axis=1)
    parts = problem.equal, problem.below[rows], cones
    own = np.vstack([part.reshape(-1, len(held) + 1) for part in parts])
    stage = np.concatenate(
        [np.arange(stages).repeat(equalities), rows.nonzero()[0], discs.nonzero()[0].repeat(3)]
    )
    # Each row spans the variables of the stage before, and then its own.
    width, equal_rows = len(free), stages * equalities
    band = np.hstack([np.zeros((len(own), width)), own[:, free]])
    band[equalities:equal_rows, :width] = np.tile(problem.carried[:, free], (stages - 1, 1))
    upper = np.triu(problem.hessian[:, free[:, None], free]).reshape(-1, width)
    result = _clarabel(
        _banded(upper, width * np.arange(stages).repeat(width), stages * width),
        problem.cost[:, free].ravel().tolist(),
        _banded(band, width * (stage - 1), stages * width),
        (-own[:, -1]).tolist(),
        [
            clarabel.ZeroConeT(equal_rows),
            clarabel.NonnegativeConeT(int(rows.sum())),
            *[clarabel.SecondOrderConeT(3)] * len(disc),
        ],
        persist=not held.any(),
    )
    x, prices, below_price = np.zeros_like(problem.cost), np.array(result.z), np.zeros(rows.shape)
    x[:, free] = np.reshape(result.x, (stages, width))
    below_price[rows] = prices[equal_rows:][: rows.sum()]
    outcome = outcome_of(result.status)
    reduced_cost = problem.cost[:, held] + (problem.hessian[:, held] @ x[..., None])[..., 0]
    np.add.at(reduced_cost, stage, own[:, :-1][:, held] * prices[:, None])
    gains = np.zeros_like(held)
    gains[held] = reduced_cost.min(axis=0) < -_VIOLATION
    return Answer(outcome, x, prices[:equal_rows].reshape(stages, -1), below_price), gains


def _clarabel(*data: Any, persist: bool) -> Any:
    """If it is to `persist`, a failure is tried again with refinement."""
    settings = clarabel.DefaultSettings()
    for name, value in {**SOLVER_SETTINGS, "verbose": False}.items():
        setattr(settings, name, value)
    result = clarabel.DefaultSolver(*data, settings).solve()
    if persist and outcome_of(result.status) is not Outcome.OPTIMAL:
        settings.iterative_refinement_enable = True
        return clarabel.DefaultSolver(*data, settings).solve()
    return result


def _banded(band: Floats, first_column: NDArray[np.intp], columns: int) -> _Columns:
    """The matrix whose rows are those of `band`, each moved right to its `first_column`."""
    row, offset = band.nonzero()
    starts = np.searchsorted(row, np.arange(len(band) + 1))
    parts = band[row, offset], first_column[row] + offset, starts
    matrix = sparse.csr_array(parts, shape=(len(band), columns)).tocsc()
    lists = matrix.data.tolist(), matrix.indices.tolist(), matrix.indptr.tolist()
    return _Columns(matrix.shape, *lists)
