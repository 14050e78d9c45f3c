"""Soft limits on linearised voltages."""

import numpy as np

from feederflex_coordinator.opf.expression import Expression
from feederflex_coordinator.opf.model import Model, Solution
from feederflex_physics.arrays import Booleans, Floats

# Rows are in thousandths of a per unit, which puts their coefficients near those of kW.
MILLI = 1000.0
_VIOLATED_MILLI = 1e-3


class VoltageLimits:
    """`low - under ≤ expected + change ≤ high + over`, at a price on `over` and `under`.

    `change_pu` is `(..., ports)`. The slacks are shared by the ports, so what is minimised is the
    worst violation. `penalty` is per 0.001 pu.
    """

    def __init__(self, model: Model, change_pu: Expression, penalty: float) -> None:
        self._model = model
        self.slack = model.variables((2, *change_pu.shape[:-1], 1), lower=0, cost=penalty)
        self._upper = model.constrain(MILLI * change_pu - self.slack[0])
        self._lower = model.constrain(MILLI * change_pu + self.slack[1])

    def update(self, expected_pu: Floats, band_pu: tuple[float, float], watched: Booleans) -> None:
        """Ports that are not `watched` have no limit."""
        low, high = (MILLI * (limit_pu - expected_pu) for limit_pu in band_pu)
        self._model.bound_rows(self._upper, -np.inf, np.where(watched, high, np.inf))
        self._model.bound_rows(self._lower, np.where(watched, low, -np.inf), np.inf)

    def violated(self, solution: Solution) -> bool:
        return bool(solution[self.slack].max() > _VIOLATED_MILLI)
