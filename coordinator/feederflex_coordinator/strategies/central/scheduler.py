"""The first stage of central control: one battery schedule that is safe for any PV in its box.

    minimise    energy cost + network losses + ageing - the worth of what is left   (as forecast)
    subject to  storage and converter limits,
                and the network's limits at both corners of the box

Reactive power, phase transfers and curtailment may differ between the corners, because the second
stage decides them. The upstream grid takes up the difference.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from feederflex_coordinator.feeder import Feeder
from feederflex_coordinator.opf.bills import HomeBills
from feederflex_coordinator.opf.costs import Bill, loss_price
from feederflex_coordinator.opf.highs_solver import HighsSolver
from feederflex_coordinator.opf.horizon import FleetHorizon, Prices
from feederflex_coordinator.opf.linear_network import Controls, LinearNetwork
from feederflex_coordinator.opf.losses import PiecewiseLosses
from feederflex_coordinator.opf.model import Model, Outcome
from feederflex_coordinator.opf.solver import Solver
from feederflex_coordinator.opf.storage import ageing_cost
from feederflex_coordinator.settings import CentralOptions
from feederflex_coordinator.state.fleet import Fleet
from feederflex_coordinator.state.outlook import BOX_SIGMAS, Outlook
from feederflex_physics.arrays import Booleans, Floats
from feederflex_physics.tariff import stored_energy_value

_LOSS_SQUARES = 3
# The objective is in units of the horizon's typical price, so that these hold in any currency.
_PRICES = Prices(support_loss=1.0, curtailment=50.0, violation=5000.0)


@dataclass(frozen=True)
class Schedule:
    """Arrays are `(steps, batteries)`. `curtailed_kwh` is the total at the top of the box."""

    outcome: Outcome
    cost: float
    battery_kw: Floats
    energy_kwh: Floats
    curtailed_kwh: float


class Scheduler:
    def __init__(
        self,
        feeder: Feeder,
        linear: LinearNetwork,
        fleet: Fleet,
        options: CentralOptions,
        hours: Floats,
        typical_price: float,
        solver: Callable[[Model], Solver] = HighsSolver,
    ) -> None:
        self._fleet, self._unit = fleet, typical_price
        self._sigmas = BOX_SIGMAS * np.array([1, -1] if options.robust else [0])[:, None, None]
        self.model = model = Model()
        corners = (len(self._sigmas),)
        self._horizon = FleetHorizon(model, feeder, linear, fleet, hours, _PRICES, corners)
        storage = self._horizon.storage
        batteries = Controls((storage.power_kw, fleet.battery_ports))
        self._losses = PiecewiseLosses(
            model, linear, batteries, 2 * fleet.battery_kw, _LOSS_SQUARES
        )
        self._net_load_kw = model.parameter(len(hours))
        self._bills: Bill | HomeBills
        if options.objective == "bills":
            self._bills = HomeBills(model, fleet, storage, price_unit=typical_price)
        else:
            self._bills = Bill(model, self._net_load_kw + storage.power_kw.sum(axis=1))
        if options.ageing_cost:
            ageing_cost(model, storage, options.ageing_cost / typical_price)
        self.solver = solver(model)

    def solve(self, outlook: Outlook, start_kwh: Floats, available: Booleans) -> Schedule:
        """`start_kwh` and `available` are `(batteries,)`."""
        horizon, storage, fleet = self._horizon, self._horizon.storage, self._fleet
        pv_kw = np.maximum(outlook.pv_kw + self._sigmas * outlook.pv_sigma_kw, 0)
        pv_kw[..., fleet.pv_homes] = np.minimum(pv_kw[..., fleet.pv_homes], fleet.pv_kva)
        horizon.update(outlook, pv_kw, start_kwh, available)
        self._losses.update(fleet.base_kva(outlook.load_kva, outlook.pv_kw))
        self._update_prices(outlook)
        solution = horizon.solve(self.solver)
        return Schedule(
            solution.outcome,
            self._unit * solution.objective,
            solution[storage.power_kw],
            solution[storage.energy_kwh],
            float((solution[horizon.curtailed_kw][0] * storage.hours).sum()),
        )

    def _update_prices(self, outlook: Outlook) -> None:
        storage, hours = self._horizon.storage, self._horizon.storage.hours[:, 0]
        buy, sell = outlook.buy_price / self._unit, outlook.sell_price / self._unit
        net_load_kw = outlook.net_load_kw.sum(axis=1)
        if isinstance(self._bills, HomeBills):
            self._bills.update(outlook.net_load_kw, buy, sell)
        else:
            self.model.set(self._net_load_kw, net_load_kw)
            self._bills.update(hours * buy.mean(axis=1), hours * sell.mean(axis=1))
        self._losses.price(hours * loss_price(net_load_kw, buy.mean(axis=1), sell.mean(axis=1), 1))
        homes = self._fleet.battery_homes
        lowest = zip(
            storage.efficiency, buy.min(axis=0)[homes], sell.min(axis=0)[homes], strict=True
        )
        storage.value_the_end([stored_energy_value(*each) for each in lowest])
