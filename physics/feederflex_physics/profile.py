"""Power over time, held within evenly spaced intervals."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from feederflex_physics.arrays import Floats


class NotCoveredError(ValueError):
    """A profile was asked for a time before its start or after its end."""


@dataclass(frozen=True)
class Profile:
    """The power is `scale * values`, so that profiles of one shape can share their values."""

    start_s: float
    step_s: float
    values: Floats
    scale: float = 1.0

    @property
    def end_s(self) -> float:
        return self.start_s + self.step_s * len(self.values)

    def scaled(self, factor: float) -> Self:
        return replace(self, scale=self.scale * factor)

    def at(self, times_s: Floats) -> Floats:
        """The value at each instant, or NaN outside the profile."""
        index = (times_s - self.start_s) // self.step_s
        inside = (index >= 0) & (index < len(self.values))
        found = np.full(len(times_s), np.nan)
        found[inside] = self.scale * self.values[index[inside].astype(int)]
        return found

    def covers(self, edges_s: Floats) -> bool:
        """Whether it has a value, and not NaN, all the way from the first edge to the last."""
        first, last = ((edges_s[k] - self.start_s) / self.step_s for k in (0, -1))
        inside = first >= 0 and last <= len(self.values)
        return bool(inside and not np.isnan(self.values[int(first) : int(np.ceil(last))]).any())

    def means(self, edges_s: Floats) -> Floats:
        """Mean value between each pair of edges, so that energy is conserved."""
        if edges_s[0] < self.start_s or edges_s[-1] > self.end_s:
            raise NotCoveredError("the profile does not cover the intervals asked for")
        position = (edges_s - self.start_s) / self.step_s
        first, last = int(position[0]), int(np.ceil(position[-1]))
        values, position = self.scale * self.values[first:last], position - first
        integral = np.interp(position, np.arange(len(values) + 1), np.r_[0.0, values.cumsum()])
        # Within one interval the value is exact; a difference of sums would leave rounding in it.
        opening = position[:-1].astype(int)
        within = position[1:] <= opening + 1
        return np.where(within, values[opening], np.diff(integral) / np.diff(position))
