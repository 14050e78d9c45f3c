"""A short branch and bound on a kept LP, for small problems that are solved every few seconds.

A general MILP solver starts each time from nothing. Here every node is a few simplex steps from the
last basis. Integer variables are branched on in the order in which the model declares them.
"""

import math
from dataclasses import replace

import numpy as np

from feederflex_coordinator.opf.model import Outcome, Solution
from feederflex_coordinator.opf.solver import Solver
from feederflex_physics.arrays import Floats

_WHOLE = 1e-5


def branch_and_bound(
    solver: Solver, relaxation: Solution, gap: float, nodes: int, seconds: float
) -> Solution:
    """Search depth first, nearer branch first, for a point within `gap` of the optimum.

    Once it has a point, it stops after `nodes` nodes. Past `seconds` it stops in any case: the
    outcome is then `TIMED_OUT`, with the best point so far, or else with the relaxation.
    """
    model, end_s = solver.model, solver.clock_s + seconds
    columns = np.flatnonzero(model.integer)
    lower, upper = model.lower[columns], model.upper[columns]
    best: Solution | None = None
    # Each entry is a bound on the objective, and the integer variables' bounds.
    waiting: list[tuple[float, Floats, Floats]] = []
    node, low, high = relaxation, lower, upper
    while node.outcome is not Outcome.TIMED_OUT:
        if node.found and (best is None or node.objective < best.objective):
            if children := _children(node.x[columns], low, high):
                waiting += [(node.objective, *child) for child in children]
            else:
                best = node
        if best:
            waiting = [entry for entry in waiting if entry[0] < best.objective - gap]
        if not waiting or (best and nodes <= 0):
            break
        _, low, high = waiting.pop()
        model.lower[columns], model.upper[columns] = low, high
        left_s, nodes = end_s - solver.clock_s, nodes - 1
        node = solver.solve(left_s) if left_s > 0 else model.no_solution(Outcome.TIMED_OUT)
    model.lower[columns], model.upper[columns] = lower, upper
    if node.outcome is Outcome.TIMED_OUT:
        return replace(best or relaxation, outcome=Outcome.TIMED_OUT)
    return best or model.no_solution(Outcome.FAILED)


def _children(values: Floats, low: Floats, high: Floats) -> list[tuple[Floats, Floats]]:
    """The two branches on the first fractional variable, the nearer one last."""
    fractional = np.flatnonzero(np.abs(values - np.round(values)) > _WHOLE)
    if not fractional.size:
        return []
    k = fractional[0]
    raised, lowered = low.copy(), high.copy()
    raised[k], lowered[k] = math.ceil(values[k]), math.floor(values[k])
    down, up = (low, lowered), (raised, high)
    return [down, up] if values[k] % 1 >= 0.5 else [up, down]
