"""The first stage of central control: one battery schedule that is safe for any PV in its box.

    minimise    energy cost + network losses + ageing - the worth of what is left   (as forecast)
    subject to  storage and converter limits,
                and the network's limits at both corners of the box

Reactive power, phase shifts and curtailment may differ between the corners, because the second
stage decides them. The upstream grid takes up the difference.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from feederflex_coordinator.feeder import Feeder
from feederflex_coordinator.fleet import Fleet
from feederflex_coordinator.opf.bills import HomeBills
from feederflex_coordinator.opf.converters import Converters
from feederflex_coordinator.opf.costs import Bill
from feederflex_coordinator.opf.highs_solver import HighsSolver
from feederflex_coordinator.opf.limits import NetworkLimits
from feederflex_coordinator.opf.linear_network import Controls, LinearNetwork
from feederflex_coordinator.opf.losses import PiecewiseLosses
from feederflex_coordinator.opf.model import Model, Outcome
from feederflex_coordinator.opf.solver import Solver
from feederflex_coordinator.opf.storage import Storage, ageing_cost
from feederflex_coordinator.outlook import BOX_SIGMAS, Outlook
from feederflex_coordinator.settings import CentralOptions
from feederflex_physics.arrays import Booleans, Floats
from feederflex_physics.tariff import stored_energy_value

_LOSS_SQUARES = 3
# The objective is in units of the horizon's typical price, so that these hold in any currency.
_CURTAILMENT_PRICE = 50.0
_VIOLATION_PENALTY = 5000.0
_LEAST_LOSS_PRICE = 0.05  # losses must cost something, or their chords would not be tight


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
        self._feeder, self._linear, self._fleet = feeder, linear, fleet
        self._unit = typical_price
        self._sigmas = BOX_SIGMAS * np.array([1, -1] if options.robust else [0])[:, None, None]
        self.model = model = Model()
        corners = len(self._sigmas), len(hours)

        self._storage = storage = Storage(model, fleet.batteries, hours)
        self._converters = Converters(
            model,
            fleet,
            storage.power_kw.broadcast((*corners, len(fleet.batteries))),
            storage.hours,
        )
        self._curtailed_kw = model.variables(
            (*corners, len(fleet.pv_homes)), lower=0, cost=_CURTAILMENT_PRICE * storage.hours
        )
        controls = Controls(*self._converters.parts, (self._curtailed_kw, fleet.pv_ports))
        self._limits = NetworkLimits(model, linear, controls, _VIOLATION_PENALTY)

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
            ageing_cost(model, storage, fleet.batteries, options.ageing_cost / typical_price)
        self.solver = solver(model)

    def solve(self, outlook: Outlook, energy_kwh: Floats, available: Booleans) -> Schedule:
        """`energy_kwh` and `available` are `(batteries,)`."""
        storage, fleet = self._storage, self._fleet
        most_discharge_kw = fleet.most_discharge_kw(outlook.net_load_kw)
        storage.update(energy_kwh, fleet.battery_kw * available, most_discharge_kw * available)
        self._converters.update(available)
        self._update_network(outlook)
        self._update_prices(outlook)
        solution = storage.solve_one_way(self.solver)
        relaxed = solution.found and self._limits.violated(solution)
        return Schedule(
            Outcome.RELAXED if relaxed else solution.outcome,
            self._unit * solution.objective,
            solution[storage.power_kw],
            solution[storage.energy_kwh],
            float((solution[self._curtailed_kw][0] * storage.hours).sum()),
        )

    def _update_network(self, outlook: Outlook) -> None:
        fleet, feeder = self._fleet, self._feeder
        pv_kw = np.maximum(outlook.pv_kw + self._sigmas * outlook.pv_sigma_kw, 0)
        pv_kw[..., fleet.pv_homes] = np.minimum(pv_kw[..., fleet.pv_homes], fleet.pv_kva)
        self.model.bound(self._curtailed_kw, 0, pv_kw[..., fleet.pv_homes] * fleet.can_curtail)
        uncontrolled = self._linear.state(fleet.base_kva(outlook.load_kva, pv_kw))
        self._limits.update(uncontrolled, feeder.target_band_pu, feeder.target_loading)
        self._losses.update(fleet.base_kva(outlook.load_kva, outlook.pv_kw))

    def _update_prices(self, outlook: Outlook) -> None:
        storage, hours = self._storage, self._storage.hours[:, 0]
        buy, sell = outlook.buy_price / self._unit, outlook.sell_price / self._unit
        net_load_kw = outlook.net_load_kw.sum(axis=1)
        if isinstance(self._bills, HomeBills):
            self._bills.update(outlook.net_load_kw, buy, sell)
        else:
            self.model.set(self._net_load_kw, net_load_kw)
            self._bills.update(hours * buy.mean(axis=1), hours * sell.mean(axis=1))
        marginal = np.where(net_load_kw > 0, buy.mean(axis=1), sell.mean(axis=1))
        self._losses.price(hours * np.maximum(marginal, _LEAST_LOSS_PRICE))
        homes = self._fleet.battery_homes
        lowest = zip(
            storage.efficiency, buy.min(axis=0)[homes], sell.min(axis=0)[homes], strict=True
        )
        self.model.cost[storage.energy_kwh.columns[-1]] = [
            -stored_energy_value(*each) for each in lowest
        ]


def typical_price(outlook: Outlook) -> float:
    return float(np.abs(outlook.buy_price).mean()) or 1.0
