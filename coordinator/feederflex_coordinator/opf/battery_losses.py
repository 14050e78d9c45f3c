"""A battery's losses within one step, as a linear or as a mixed-integer model."""

from collections.abc import Sequence

import numpy as np

from feederflex_coordinator.opf.costs import SignedParts
from feederflex_coordinator.opf.expression import Expression, Variables
from feederflex_coordinator.opf.model import Model
from feederflex_physics.battery import Battery

# Loadings at which the loss curve is sampled in each direction: ten points in all, as in the paper.
# The first stands for a converter that has only just switched on.
SUPPORT_POINTS = np.array([1e-6, 0.15, 0.3, 0.6, 1.0])


def linear_losses(model: Model, power_kw: Variables, batteries: Sequence[Battery]) -> Expression:
    """The loss at each battery's constant efficiency."""
    efficiency = np.array([each.efficiency for each in batteries])
    parts = SignedParts(model, power_kw.shape)
    model.equate(parts.value - power_kw)
    return parts.above * (1 - efficiency) + parts.below * (1 / efficiency - 1)


def switched_losses(model: Model, power_kw: Variables, batteries: Sequence[Battery]) -> Expression:
    """The measured curve, which is convex in each direction apart from its step at zero.

    So a binary for each battery and direction is enough: the weights of that direction's points sum
    to it. The counts of running batteries are integers too, and come first. Branching on them
    settles most of the problem without telling identical batteries apart.
    """
    ratings_kw = np.array([each.power_kw for each in batteries])
    points_kw = np.array([1, -1])[:, None, None] * np.outer(ratings_kw, SUPPORT_POINTS)
    loss_kw = np.empty_like(points_kw)
    for k, losses in enumerate(each.losses() for each in batteries):
        loss_kw[:, k] = points_kw[:, k] - np.vectorize(losses.cell_kw)(points_kw[:, k])

    count = model.variables(2, 0, len(batteries), integer=True)
    running = model.variables((2, len(batteries)), 0, 1, integer=True)
    weights = model.variables(points_kw.shape, lower=0)
    model.equate(running.sum(axis=1) - count)
    model.constrain(running.sum(axis=0), upper=1)
    model.equate(weights.sum(axis=2) - running)
    model.equate((weights * points_kw).sum(axis=2).sum(axis=0) - power_kw)
    return (weights * loss_kw).sum(axis=2).sum(axis=0)
