"""Network losses, as a sum of a few squares.

With linear currents, the loss is convex and quadratic in controls `u`: `uᵀ H u + gᵀ u + c`.
Along the eigenvectors of `H` it separates into squares. On a feeder a handful of them, the flows in
the trunk and the main spurs, hold nearly all of it.
"""

import numpy as np

from feederflex_coordinator.opf.costs import ConvexCost
from feederflex_coordinator.opf.linear_network import Controls, LinearNetwork
from feederflex_coordinator.opf.model import Model, Solution
from feederflex_physics.arrays import Complexes, Floats

# Breakpoints as shares of a flow's reach. Doubling keeps each chord within 12.5 % of the square.
_BREAKPOINTS = np.array([0, 1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 1])


class LossFlows:
    """`flows`, `(..., squares)`, whose squares sum to the loss, apart from a constant."""

    def __init__(
        self, model: Model, linear: LinearNetwork, controls: Controls, squares: int
    ) -> None:
        self._model, self._linear = model, linear
        self._current = linear.current(controls.port_kva)
        form = linear.network.loss_form_kw[1:, 1:]
        hessian = (self._current.conj() @ form @ self._current.T).real
        weights, directions = np.linalg.eigh(hessian)
        kept = np.flatnonzero(weights > 1e-9 * weights.max(initial=0))[::-1][:squares]
        self.per_value = directions[:, kept] * np.sqrt(weights[kept])
        # What the squares leave out of each control's own loss, per unit of it squared.
        self.left_out = np.maximum(hessian.diagonal() - (self.per_value**2).sum(axis=1), 0)
        self._per_gradient = directions[:, kept] / np.sqrt(weights[kept])
        self._uncontrolled = model.parameter((*controls.values.shape[:-1], len(kept)))
        self.flows = controls.values @ self.per_value + self._uncontrolled

    def update(self, base_kva: Complexes) -> None:
        form = self._linear.network.loss_form_kw
        pull = self._linear.current(base_kva) @ form[1:, 1:].T + form[1:, 0]
        self._model.set(
            self._uncontrolled, (pull @ self._current.conj().T).real @ self._per_gradient
        )


class PiecewiseLosses(LossFlows):
    """The squares as chords, for an LP. `size` is each control's usual largest value."""

    def __init__(
        self,
        model: Model,
        linear: LinearNetwork,
        controls: Controls,
        size: Floats,
        squares: int,
        breakpoints: Floats = _BREAKPOINTS,
    ) -> None:
        super().__init__(model, linear, controls, squares)
        xs = np.outer(np.maximum(size @ np.abs(self.per_value), 1e-3), breakpoints)
        self._slopes, self._intercepts = xs[:, :-1] + xs[:, 1:], -xs[:, :-1] * xs[:, 1:]
        self._cost = ConvexCost(model, self.flows, xs, xs**2)
        self.total_kw = self._cost.total

    def price(self, per_kw: Floats) -> None:
        """`per_kw` has the controls' leading shape. Where it is 0, `total_kw` may be too high."""
        self._cost.weigh(per_kw[..., None])

    def loss_kw(self, solution: Solution) -> Floats:
        """In the controls' leading shape."""
        chords = np.abs(solution[self.flows])[..., None] * self._slopes + self._intercepts
        return np.asarray(chords.max(axis=-1).sum(axis=-1))
