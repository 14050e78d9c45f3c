"""A short branch and bound on a kept LP, for small problems that are solved every few seconds.

A general MILP solver starts each time from nothing. Here every node is a few simplex steps from the
last basis.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from feederflex_coordinator.opf.model import Outcome, Solution
from feederflex_coordinator.opf.solver import Solver
from feederflex_physics.arrays import Booleans, Floats, Integers

_WHOLE = 1e-5


class _Node(NamedTuple):
    """A relaxed solution, and the integer variables' bounds under which it was found."""

    solution: Solution
    lower: Floats
    upper: Floats


def branch_and_bound(
    solver: Solver, relaxation: Solution, gap: float, branchings: int, seconds: float
) -> Solution:
    """Dive by the better branch from the best open node, for a point within `gap` of the optimum.

    Once it has a point, it stops after `branchings`. Past `seconds` it stops in any case: the
    outcome is then `TIMED_OUT`, with the best point so far, or else with the relaxation.
    """
    model, end_s = solver.model, solver.clock_s + seconds
    columns = np.flatnonzero(model.integer)
    root = _Node(relaxation, model.lower[columns], model.upper[columns])

    def solved(lower: Floats, upper: Floats) -> _Node:
        model.lower[columns], model.upper[columns] = lower, upper
        left_s = end_s - solver.clock_s
        return _Node(
            solver.solve(left_s) if left_s > 0 else model.no_solution(Outcome.TIMED_OUT),
            lower,
            upper,
        )

    best: Solution | None = None
    waiting: list[_Node] = []
    newest = [root]
    while not (timed_out := any(node.solution.outcome is Outcome.TIMED_OUT for node in newest)):
        newest = [node for node in newest if node.solution.found]
        whole = [
            node.solution for node in newest if not _fractional(node.solution.x[columns]).any()
        ]
        best = min(filter(None, [best, *whole]), key=lambda each: each.objective, default=None)
        cutoff = best.objective - gap if best else math.inf
        newest = [node for node in newest if node.solution.objective < cutoff]
        waiting = [node for node in waiting if node.solution.objective < cutoff] + newest
        if not waiting or (best and branchings <= 0):
            break
        chosen = min(newest or waiting, key=lambda node: node.solution.objective)
        waiting = [node for node in waiting if node is not chosen]
        newest = [solved(*bounds) for bounds in _branches(chosen, columns, root.upper > 1)]
        branchings -= 1
    model.lower[columns], model.upper[columns] = root.lower, root.upper
    if timed_out:
        return replace(best or relaxation, outcome=Outcome.TIMED_OUT)
    return best or model.no_solution(Outcome.FAILED)


def _fractional(values: Floats) -> Booleans:
    return np.asarray(np.abs(values - np.round(values)) > _WHOLE)


def _branches(node: _Node, columns: Integers, is_count: Booleans) -> list[tuple[Floats, Floats]]:
    """On a count if one is fractional, and else on the binary that is nearest to 1."""
    values = node.solution.x[columns]
    k = np.argmax(_fractional(values) * (is_count + values % 1))
    raised, lowered = node.lower.copy(), node.upper.copy()
    raised[k], lowered[k] = math.ceil(values[k]), math.floor(values[k])
    return [(node.lower, lowered), (raised, node.upper)]
