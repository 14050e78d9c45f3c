"""What a converter can do at once in active and reactive power. Arguments broadcast."""

import numpy as np
from numpy.typing import ArrayLike

from feederflex_coordinator.opf.expression import Expression, Operand, as_expression
from feederflex_coordinator.opf.model import Model

# With corners on the axes, so that the full rating is open to either power alone. Between corners
# it gives away at most 1.9 %.
CIRCLE_SIDES = 16


def circular(model: Model, kw: Expression, kvar: Expression, rating_kva: ArrayLike) -> None:
    """`p² + q² ≤ s²`, in a linear model as an inscribed polygon."""
    if model.conic:
        model.constrain_norm([kw, kvar], rating_kva)
        return
    angles = 2 * np.pi * (np.arange(CIRCLE_SIDES) + 0.5) / CIRCLE_SIDES
    reach = np.asarray(rating_kva)[..., None] * np.cos(np.pi / CIRCLE_SIDES)
    model.constrain_lazily(
        kw[..., None] * np.cos(angles) + kvar[..., None] * np.sin(angles) - reach
    )


def power_factor(model: Model, kw: Operand, kvar: Expression, lowest: ArrayLike) -> None:
    """`|q| ≤ p · tan(acos(lowest))`, for a source whose `kw` is never negative."""
    ratio = np.tan(np.arccos(lowest))
    model.constrain_lazily(kvar[..., None] * [1, -1] - (as_expression(kw) * ratio)[..., None])
