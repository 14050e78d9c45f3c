"""Benders decomposition: try capacities, learn a cut, and repeat until the bounds meet."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from feederflex_physics.arrays import Floats
from feederflex_studies.sizing.master import LEAST_KWH, Cut, propose

# Trials are in whole watt-hours, and none is smaller than this.
_DIGITS, _SMALLEST_KWH = 3, 0.01
# Where storage is worth less than this share of the total cost, the value gap is relative to it.
_LEAST_VALUE = 1e-3


@dataclass(frozen=True)
class Bounds:
    """On the least total cost. `without_storage` is the total cost with no battery."""

    lower: float
    upper: float
    without_storage: float

    @property
    def gap(self) -> float:
        """The paper's. Its base is the total, or the value of storage if that is larger."""
        return self._share_of(max(abs(self.lower), self.without_storage - self.lower))

    @property
    def value_gap(self) -> float:
        """Relative to the most that storage could be worth."""
        least = _LEAST_VALUE * abs(self.without_storage)
        return self._share_of(max(self.without_storage - self.lower, least))

    def _share_of(self, base: float) -> float:
        return (self.upper - self.lower) / base if base else 0.0


@dataclass(frozen=True)
class Goal:
    """`price` is what a kWh of capacity costs over the span. Both gaps must be reached."""

    price: float
    without_storage: float
    most_kwh: float
    gap: float
    value_gap: float

    def shortfall(self, bounds: Bounds) -> float:
        """The factor by which the gap has yet to shrink."""
        return max(bounds.gap / self.gap, bounds.value_gap / self.value_gap)

    def best(self, cuts: Sequence[Cut]) -> Cut | None:
        """`None` if no trial with a battery beats having none."""
        cut = min(cuts, key=lambda each: each.total(self.price))
        pays = cut.total(self.price) < self.without_storage
        return cut if pays and cut.capacity_kwh.max() > LEAST_KWH else None

    def review(self, cuts: Sequence[Cut]) -> tuple[Bounds, Floats]:
        """What these cuts show, and the capacities to try next."""
        proposal, best = propose(cuts, self.price, self.most_kwh), self.best(cuts)
        upper = best.total(self.price) if best else self.without_storage
        trial_kwh = proposal.capacity_kwh.round(_DIGITS)
        trial_kwh[trial_kwh < _SMALLEST_KWH] = LEAST_KWH
        return Bounds(min(proposal.lower, upper), upper, self.without_storage), trial_kwh


def iterate(
    goal: Goal, cuts: list[Cut], first_kwh: Floats, operate: Callable[[Floats], Cut]
) -> Iterator[Bounds]:
    """Adds to `cuts`, and yields the bounds that those given already prove, then those after each.

    It ends at the goal, or when the master has no new point to offer.
    """
    if not cuts:
        cuts.append(operate(np.clip(first_kwh, LEAST_KWH, goal.most_kwh)))
    while True:
        bounds, trial_kwh = goal.review(cuts)
        yield bounds
        if goal.shortfall(bounds) <= 1:
            return
        # If nothing has paid so far, the slope at no storage shows at once whether anything can.
        options = (
            [trial_kwh] if goal.best(cuts) else [np.full(len(trial_kwh), LEAST_KWH), trial_kwh]
        )
        new = [z for z in options if not any(np.array_equal(z, c.capacity_kwh) for c in cuts)]
        if not new:
            return
        cuts.append(operate(new[0]))


def iterations_left(shortfalls: Sequence[float]) -> int:
    """A guess: the gap goes on shrinking as it did lately, and by at least a quarter each time."""
    if not shortfalls:
        return 10
    recent = [max(each, 1.0) for each in shortfalls[-4:]]
    rate = (recent[-1] / recent[0]) ** (1 / (len(recent) - 1)) if len(recent) > 1 else 0.5
    return math.ceil(math.log(recent[-1]) / -math.log(min(max(rate, 0.5), 0.75)))
