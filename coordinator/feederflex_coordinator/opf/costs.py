"""Convex piecewise-linear costs, and the prices that scale them."""

import numpy as np
from numpy.typing import ArrayLike

from feederflex_coordinator.opf.expression import Expression, Operand, Variables
from feederflex_coordinator.opf.model import Model
from feederflex_physics.arrays import Floats

# Losses must cost something, or their chords would not be tight. As a share of the typical price.
_LEAST_LOSS_PRICE = 0.05


def typical_price(buy_price: Floats) -> float:
    """Objectives are in units of this, so that their penalties hold in any currency."""
    return float(np.abs(buy_price).mean()) or 1.0


def loss_price(
    net_load_kw: Floats, buy_price: Floats, sell_price: Floats, typical: float
) -> Floats:
    """The price of the direction in which the feeder trades when nothing is controlled."""
    return np.maximum(np.where(net_load_kw > 0, buy_price, sell_price), _LEAST_LOSS_PRICE * typical)


class SignedParts:
    """`value = above - below`, each at its own price. Two such parts make any V-shaped cost."""

    def __init__(self, model: Model, shape: tuple[int, ...], cost: ArrayLike = 0.0) -> None:
        self.above = model.variables(shape, lower=0, cost=cost)
        self.below = model.variables(shape, lower=0, cost=cost)
        self.value = self.above - self.below


class Bill:
    """The cost of net import through a meter.

    A selling price above the buying price is not convex, so it is taken as the buying price.
    """

    def __init__(self, model: Model, grid_kw: Expression) -> None:
        self._model = model
        self._parts = SignedParts(model, grid_kw.shape)
        model.equate(self._parts.value - grid_kw)

    def update(self, buy_per_kw: Floats, sell_per_kw: Floats) -> None:
        self._model.price(self._parts.above, buy_per_kw)
        self._model.price(self._parts.below, -np.minimum(sell_per_kw, buy_per_kw))


class ConvexCost:
    """A convex function of `|value|`, by its points `(..., points)`. They begin at (0, 0).

    Each segment is a bounded variable, and the cheaper ones fill first, so it takes only one row.
    The last segment goes on without end.
    """

    def __init__(self, model: Model, value: Expression, xs: Floats, ys: Floats) -> None:
        self._model = model
        widths = np.diff(xs)
        self._slopes = np.diff(ys) / widths
        widths[..., -1] = np.inf
        shape = (2, *value.shape, widths.shape[-1])
        self._segments = model.variables(shape, lower=0, upper=widths, cost=self._slopes)
        model.equate((self._segments[0] - self._segments[1]).sum(axis=-1) - value)
        self.total = (self._segments * self._slopes).sum()

    def weigh(self, weight: Floats) -> None:
        """Multiply the cost by `weight`, which broadcasts against the value."""
        self._model.price(self._segments, weight[..., None] * self._slopes)


def excess(model: Model, value: Expression, threshold: Operand, cost: ArrayLike) -> Variables:
    """`max(0, value - threshold)`, at a price that must not be negative."""
    over = model.variables(value.shape, lower=0, cost=cost)
    model.constrain(value - threshold - over, upper=0)
    return over
