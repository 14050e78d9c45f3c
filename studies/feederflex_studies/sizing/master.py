"""The planning side of Benders decomposition: the cuts so far, and the capacities to try next.

    minimise    price · Σ z + α
    subject to  α ≥ cost + slope · (z - tried)     for every cut

The cuts hold operating costs only, so they serve any battery price.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from feederflex_coordinator.opf.clarabel_solver import ClarabelSolver
from feederflex_coordinator.opf.expression import Expression, Variables
from feederflex_coordinator.opf.highs_solver import HighsSolver
from feederflex_coordinator.opf.model import Model
from feederflex_physics.arrays import Floats
from feederflex_physics.errors import RunError

# A battery of no capacity is both full and empty, and so has no slope. This much stands for none.
LEAST_KWH = 1e-4
# The next trial must promise to close this share of the gap.
_LEVEL = 0.7
# A step may double the largest battery, or add this much.
_LEAST_REACH_KWH = 5.0


@dataclass(frozen=True, eq=False)
class Cut:
    """The operating cost at these capacities, and its derivative with respect to each."""

    capacity_kwh: Floats
    cost: float
    slope: Floats

    def total(self, price: float) -> float:
        return float(self.cost + price * self.capacity_kwh.sum())

    def at(self, capacity_kwh: Floats) -> float:
        return float(self.cost + self.slope @ (capacity_kwh - self.capacity_kwh))


@dataclass(frozen=True)
class NextTrial:
    lower: float
    capacity_kwh: Floats


def propose(cuts: Sequence[Cut], price: float, most_kwh: float) -> NextTrial:
    """The lower bound, and the point nearest to the best so far that promises enough.

    The minimum itself leaps between the corners of the box, and needs many times the iterations.
    """
    best = min(cuts, key=lambda cut: cut.total(price))
    model, step_kwh, change = _cut_model(cuts, best, price, most_kwh)
    model.minimise(change)
    lowest = HighsSolver(model).solve()
    if not lowest.found:
        raise RunError("the solver failed on the master problem")
    gain, chosen = min(lowest.objective, 0.0), lowest[step_kwh]

    model, step_kwh, change = _cut_model(cuts, best, price, most_kwh)
    model.constrain(change, upper=_LEVEL * gain)
    model.minimise_squares(step_kwh)
    if (nearest := ClarabelSolver(model).solve()).found:
        chosen = nearest[step_kwh]
    # While all cuts slope down, nothing else would keep the step from the far corner of the box.
    longest_kwh = max(best.capacity_kwh.max(), _LEAST_REACH_KWH)
    chosen = chosen * longest_kwh / max(np.abs(chosen).max(), longest_kwh)
    capacity_kwh = np.clip(best.capacity_kwh + chosen, LEAST_KWH, most_kwh)
    return NextTrial(best.total(price) + price * gain, capacity_kwh)


def _cut_model(
    cuts: Sequence[Cut], best: Cut, price: float, most_kwh: float
) -> tuple[Model, Variables, Expression]:
    """Steps from the best point, and the change in total cost, in units of the price.

    A receding horizon's cost is not quite convex. A cut that passes above the cost measured at the
    best point is lowered to it, so that no bound contradicts that measurement.
    """
    model, centre = Model(), best.capacity_kwh
    step_kwh = model.variables(len(centre), LEAST_KWH - centre, most_kwh - centre)
    change = model.variables(1)
    heights = np.minimum([cut.at(centre) - best.cost for cut in cuts], 0) / price
    slopes = np.column_stack([cut.slope for cut in cuts]) / price
    model.constrain(change - step_kwh @ slopes, lower=heights)
    return model, step_kwh, change.sum() + step_kwh.sum()
