"""Battery converters: reactive power and, on an unbalanced feeder, phase transfer."""

import numpy as np
from numpy.typing import ArrayLike

from feederflex_coordinator.opf.capability import circular
from feederflex_coordinator.opf.costs import SignedParts
from feederflex_coordinator.opf.expression import Expression, Variables
from feederflex_coordinator.opf.model import Model
from feederflex_coordinator.state.fleet import Fleet
from feederflex_physics.arrays import Booleans, Complexes, Floats

# Assumed losses in kW. They keep an optimiser from using either support for a trifle.
LOSS_PER_KVAR = 0.005
LOSS_PER_TRANSFERRED_KW = 0.025


class Converters:
    """`power_kw` is `(..., batteries)`, and `loss_price` broadcasts against it.

    `parts` are the controls that they give, and `size` is the largest value of each.
    """

    def __init__(
        self, model: Model, fleet: Fleet, power_kw: Expression, loss_price: ArrayLike
    ) -> None:
        self._model = model
        self.kvar, self._kvar_parts = _priced(model, power_kw.shape, LOSS_PER_KVAR, loss_price)
        self._rating_kva, self._can_set_kvar = fleet.battery_kw, fleet.can_set_kvar
        self.parts: list[tuple[Expression, Floats | Complexes]] = [
            (power_kw, fleet.battery_ports),
            (self.kvar, np.asarray(1j * fleet.battery_ports)),
        ]
        # A leg is one phase of a converter that can transfer between phases.
        has_legs = fleet.battery_ports.max(axis=1, initial=0) < 1
        can_transfer = has_legs & fleet.can_transfer & (not fleet.balanced)
        self._leg_battery, self.leg_ports = np.nonzero(fleet.battery_ports * can_transfer[:, None])
        self._leg_share = fleet.battery_ports[self._leg_battery, self.leg_ports]
        shape = *power_kw.shape[:-1], len(self.leg_ports)
        self.transfer_kw, self._transfer_parts = _priced(
            model, shape, LOSS_PER_TRANSFERRED_KW, loss_price
        )
        self.parts.append((self.transfer_kw, np.eye(fleet.network.ports)[self.leg_ports]))
        leg_kva = self._leg_share * fleet.battery_kw[self._leg_battery]
        self.size = np.concatenate([fleet.battery_kw, fleet.battery_kw, leg_kva])

        whole = np.flatnonzero(~can_transfer)
        circular(model, power_kw[..., whole], self.kvar[..., whole], fleet.battery_kw[whole])
        if can_transfer.any():
            model.equate(
                self.transfer_kw @ np.eye(len(can_transfer))[self._leg_battery][:, can_transfer]
            )
            leg_kw = power_kw[..., self._leg_battery] * self._leg_share + self.transfer_kw
            circular(model, leg_kw, self.kvar[..., self._leg_battery] * self._leg_share, leg_kva)
        self.update(np.ones(len(can_transfer), dtype=bool))

    def update(self, available: Booleans) -> None:
        most_kva = self._rating_kva * available
        most_kvar = most_kva * self._can_set_kvar
        most_transfer_kw = 2 * self._leg_share * most_kva[self._leg_battery]
        for parts, most in (
            (self._kvar_parts, most_kvar),
            (self._transfer_parts, most_transfer_kw),
        ):
            for part in parts:
                self._model.bound(part, 0 if len(parts) > 1 else -most, most)


def _priced(
    model: Model, shape: tuple[int, ...], loss: float, price: ArrayLike
) -> tuple[Expression, list[Variables]]:
    """A value whose size has a price, and its variables. A free one needs only half as many."""
    if not np.any(price):
        value = model.variables(shape)
        return value, [value]
    parts = SignedParts(model, shape, loss * np.asarray(price))
    return parts.value, [parts.above, parts.below]
