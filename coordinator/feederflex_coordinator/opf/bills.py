"""The homes' bills and wear, as far as their batteries change them."""

import numpy as np

from feederflex_coordinator.opf.costs import Bill, excess
from feederflex_coordinator.opf.expression import Operand
from feederflex_coordinator.opf.model import Model
from feederflex_coordinator.opf.storage import Storage
from feederflex_coordinator.state.fleet import Fleet
from feederflex_physics.arrays import Floats


class HomeBills:
    """For each home with a battery: its bill, and wear on what the battery trades with the grid."""

    def __init__(
        self,
        model: Model,
        fleet: Fleet,
        storage: Storage,
        curtailed_kw: Operand = 0.0,
        price_unit: float = 1.0,
    ) -> None:
        self._model, self._homes, self._hours = model, fleet.battery_homes, storage.hours
        self._surplus_kw = model.parameter(storage.power_kw.shape)
        self._deficit_kw = model.parameter(storage.power_kw.shape)
        self._bill = Bill(
            model, self._deficit_kw - self._surplus_kw + storage.power_kw + curtailed_kw
        )
        wear = storage.hours * fleet.wear_cost / price_unit
        excess(model, storage.charge_kw, self._surplus_kw, wear)
        if fleet.may_export.any():
            excess(model, storage.discharge_kw, self._deficit_kw, wear)

    def update(self, net_load_kw: Floats, buy_price: Floats, sell_price: Floats) -> None:
        """Each is `(steps, homes)`, over all the homes."""
        self._model.set(self._surplus_kw, np.maximum(-net_load_kw[:, self._homes], 0))
        self._model.set(self._deficit_kw, np.maximum(net_load_kw[:, self._homes], 0))
        self._bill.update(
            self._hours * buy_price[:, self._homes], self._hours * sell_price[:, self._homes]
        )
