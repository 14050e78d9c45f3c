"""Linear programmes in which each interval is tied only to the next, in numpy alone.

    minimise Σ cost[t] · x[t]   subject to   own[t] x[t] + onward[t - 1] x[t - 1] = target[t]

with `0 ≤ x ≤ 1`. The method is Mehrotra's predictor-corrector (SIAM J. Optim. 2:575). Its normal
equations are block tridiagonal, so time and memory grow only in step with the horizon.
"""

from collections.abc import Callable

import numpy as np

from feederflex_physics.arrays import Floats

_MOST_ITERATIONS = 50
_GAP, _RESIDUAL = 1e-8, 1e-6  # the first is per bound, for costs of about 1
_TO_BOUNDARY = 0.995
_REGULARISATION = 1e-12
_SIDES = np.array([1.0, -1.0])[:, None, None]


def minimise(own: Floats, onward: Floats, target: Floats, cost: Floats) -> tuple[Floats, Floats]:
    """`x` and the rows' multipliers. The matrices are `(intervals, rows, variables)`.

    If it does not converge, the result is the last iterate.
    """
    rows = own.shape[1]
    both = np.concatenate([own, onward], axis=1)
    both_t = np.ascontiguousarray(both.mT)
    identity = np.eye(rows)

    def times(x: Floats) -> Floats:
        parts = both @ x[:, :, None]
        parts[1:, :rows] += parts[:-1, rows:]
        return parts[:, :rows]

    def transposed_times(y: Floats) -> Floats:
        stacked = np.zeros((len(y), 2 * rows, 1))
        stacked[:, :rows], stacked[:-1, rows:] = y, y[1:]
        return (both_t @ stacked)[:, :, 0]

    # The distances to the lower and the upper bounds, and those bounds' multipliers.
    slack = np.full((2, *cost.shape), 0.5)
    dual = np.maximum(_SIDES * cost, 0) + np.abs(cost).mean() + _GAP
    y = np.zeros((*target.shape, 1))
    for _ in range(_MOST_ITERATIONS):
        missed = target[:, :, None] - times(slack[0])
        gap = np.vdot(slack, dual) / slack.size
        if gap < _GAP and (np.abs(missed).max() < _RESIDUAL or gap < _GAP**1.5):
            break
        ratio = dual / slack
        weight = 1 / (ratio[0] + ratio[1])
        normal = (both * weight[:, None]) @ both_t
        diagonal = normal[:, :rows, :rows]
        diagonal[1:] += normal[:-1, rows:, rows:]
        diagonal += _REGULARISATION * identity * (1 + diagonal)
        solve = _factorised(diagonal, normal[:-1, rows:, :rows])
        reduced, pull = cost - transposed_times(y), np.zeros_like(slack)
        for predicting in (True, False):
            drift = weight * (reduced - pull[0] + pull[1])
            dy = solve(missed + times(drift))
            d_slack = _SIDES * (weight * transposed_times(dy) - drift)
            d_dual = pull - dual - ratio * d_slack
            primal_step = _TO_BOUNDARY / max(_TO_BOUNDARY, -(d_slack / slack).min())
            dual_step = _TO_BOUNDARY / max(_TO_BOUNDARY, -(d_dual / dual).min())
            next_slack, next_dual = slack + primal_step * d_slack, dual + dual_step * d_dual
            if predicting:
                centring = (np.vdot(next_slack, next_dual) / slack.size / gap) ** 3
                pull = (centring * gap - d_slack * d_dual) / slack
        slack, dual, y = next_slack, next_dual, y + dual_step * dy
    return slack[0], y[:, :, 0]


def _factorised(diagonal: Floats, below: Floats) -> Callable[[Floats], Floats]:
    """A solver for a symmetric block-tridiagonal matrix, by cyclic reduction.

    Eliminating every second block leaves a matrix of the same form, and half the size.
    """
    count, rows, _ = diagonal.shape
    if count * rows <= 36 or count == 1:
        dense, at = np.zeros((count, rows, count, rows)), np.arange(count)
        dense[at, :, at] = diagonal
        dense[at[1:], :, at[:-1]], dense[at[:-1], :, at[1:]] = below, below.mT
        matrix = dense.reshape(count * rows, -1)
        return lambda right: np.asarray(np.linalg.solve(matrix, right.ravel()), float).reshape(
            right.shape
        )
    # Block 2k + 1 goes. `before` ties it to block 2k, and `after` to block 2k + 2.
    before, after = below[0::2], below[1::2].mT
    odd, inner = len(before), len(after)
    ties = np.zeros((odd, rows, 2 * rows))
    ties[:, :, :rows], ties[:inner, :, rows:] = before, after
    # Through the Cholesky factor, which keeps twice the digits that a plain inverse would.
    root = np.linalg.inv(np.linalg.cholesky(diagonal[1::2]))
    ties = root @ ties
    update, kept = ties.mT @ ties, diagonal[0::2].copy()
    kept[:odd] -= update[:, :rows, :rows]
    kept[1:] -= update[:inner, rows:, rows:]
    solve_kept = _factorised(kept, -update[:inner, rows:, :rows])

    def solve(right: Floats) -> Floats:
        own, rest = root @ right[1::2], right[0::2].copy()
        passed = ties.mT @ own
        rest[:odd] -= passed[:, :rows]
        rest[1:] -= passed[:inner, rows:]
        found = np.empty_like(right)
        found[0::2] = even = solve_kept(rest)
        passed[:, :rows], passed[:inner, rows:] = even[:odd], even[1:]
        found[1::2] = root.mT @ (own - ties @ passed)
        return found

    return solve
