"""Power over time, held within evenly spaced intervals."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from feederflex_physics.arrays import Floats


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

    def means(self, edges_s: Floats) -> Floats:
        """Mean value between each pair of edges, so that energy is conserved."""
        if edges_s[0] < self.start_s or edges_s[-1] > self.end_s:
            raise ValueError("the profile does not cover the intervals asked for")
        position = (edges_s - self.start_s) / self.step_s
        first, last = int(position[0]), int(np.ceil(position[-1]))
        values, position = self.scale * self.values[first:last], position - first
        integral = np.interp(position, np.arange(len(values) + 1), np.r_[0.0, values.cumsum()])
        # Within one interval the value is exact; a difference of sums would leave rounding in it.
        opening = position[:-1].astype(int)
        within = position[1:] <= opening + 1
        return np.where(within, values[opening], np.diff(integral) / np.diff(position))
