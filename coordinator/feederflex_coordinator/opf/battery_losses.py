"""A battery's losses within one step, as a linear or as a mixed-integer model."""

from collections.abc import Sequence

import numpy as np

from feederflex_coordinator.opf.costs import SignedParts
from feederflex_coordinator.opf.expression import Variables
from feederflex_coordinator.opf.model import Model
from feederflex_physics.arrays import Floats
from feederflex_physics.battery import Battery

# Loadings at which the loss curve is sampled in each direction: ten points in all, as in the paper.
# The first stands for a converter that has only just switched on.
SUPPORT_POINTS = np.array([1e-6, 0.15, 0.3, 0.6, 1.0])


class LinearLosses:
    """`loss_kw` at each battery's constant efficiency."""

    def __init__(self, model: Model, power_kw: Variables, batteries: Sequence[Battery]) -> None:
        efficiency = np.array([each.efficiency for each in batteries])
        parts = SignedParts(model, power_kw.shape)
        model.equate(parts.value - power_kw)
        self.loss_kw = parts.above * (1 - efficiency) + parts.below * (1 / efficiency - 1)

    def update(self, lowest_kw: Floats, highest_kw: Floats) -> None:
        pass


class SwitchedLosses:
    """`loss_kw` on the measured curve, which is convex each way apart from its step at zero.

    So a binary for each battery and direction is enough: the weights of that direction's points sum
    to it. The counts of running batteries are integers too. Branching on them settles most of the
    problem without telling identical batteries apart.
    """

    def __init__(self, model: Model, power_kw: Variables, batteries: Sequence[Battery]) -> None:
        self._model = model
        self._sizes_kw = np.outer([each.power_kw for each in batteries], SUPPORT_POINTS)
        points_kw = np.array([self._sizes_kw, -self._sizes_kw])
        loss_kw = np.empty_like(points_kw)
        for k, losses in enumerate(each.losses() for each in batteries):
            loss_kw[:, k] = points_kw[:, k] - np.vectorize(losses.cell_kw)(points_kw[:, k])

        count = model.variables(2, 0, len(batteries), integer=True)
        running = model.variables((2, len(batteries)), 0, 1, integer=True)
        self._weights = weights = model.variables(points_kw.shape, lower=0)
        model.equate(running.sum(axis=1) - count)
        model.constrain(running.sum(axis=0), upper=1)
        model.equate(weights.sum(axis=2) - running)
        model.equate((weights * points_kw).sum(axis=2).sum(axis=0) - power_kw)
        self.loss_kw = (weights * loss_kw).sum(axis=2).sum(axis=0)

    def update(self, lowest_kw: Floats, highest_kw: Floats) -> None:
        """Closing points that are out of reach keeps the optimum, and tightens the relaxation."""
        reach_kw = np.array([highest_kw, -lowest_kw])[:, :, None]
        before_kw = np.pad(self._sizes_kw[:, :-1], ((0, 0), (1, 0)))
        self._model.bound(self._weights, 0, before_kw < reach_kw)
