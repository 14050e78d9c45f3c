"""What a fleet can do over a horizon. A scheduler adds only what it wants of it."""

from dataclasses import replace
from typing import NamedTuple

from feederflex_coordinator.feeder import Feeder
from feederflex_coordinator.opf.converters import Converters
from feederflex_coordinator.opf.limits import NetworkLimits
from feederflex_coordinator.opf.linear_network import Controls, LinearNetwork
from feederflex_coordinator.opf.model import Model, Solution
from feederflex_coordinator.opf.solver import Solver
from feederflex_coordinator.opf.storage import Storage
from feederflex_coordinator.state.fleet import Fleet
from feederflex_coordinator.state.outlook import Outlook
from feederflex_physics.arrays import Booleans, Floats


class Prices(NamedTuple):
    """Of a kWh lost in giving support, a kWh curtailed, and a step at 0.001 pu past a limit."""

    support_loss: float
    curtailment: float
    violation: float


class FleetHorizon:
    """One battery schedule, within the owners' terms, that holds the limits in each case of PV.

    `cases` is the leading shape of those cases. Each has its own support and curtailment.
    """

    def __init__(
        self,
        model: Model,
        feeder: Feeder,
        linear: LinearNetwork,
        fleet: Fleet,
        hours: Floats,
        prices: Prices,
        cases: tuple[int, ...] = (),
    ) -> None:
        self._model, self._feeder, self._linear, self._fleet = model, feeder, linear, fleet
        self.storage = storage = Storage(model, fleet.batteries, hours)
        power_kw = storage.power_kw.broadcast((*cases, *storage.power_kw.shape))
        self._converters = Converters(model, fleet, power_kw, prices.support_loss * storage.hours)
        self.curtailed_kw = model.variables(
            (*cases, len(hours), len(fleet.pv_homes)), 0, cost=prices.curtailment * storage.hours
        )
        controls = Controls(*self._converters.parts, (self.curtailed_kw, fleet.pv_ports))
        self._limits = NetworkLimits(model, linear, controls, prices.violation)

    def update(
        self, outlook: Outlook, pv_kw: Floats, start_kwh: Floats, available: Booleans
    ) -> None:
        """`pv_kw` is `(*cases, steps, homes)`. The last two are `(batteries,)`."""
        fleet, feeder = self._fleet, self._feeder
        most_discharge_kw = fleet.most_discharge_kw(outlook.net_load_kw)
        self.storage.update(start_kwh, fleet.battery_kw * available, most_discharge_kw * available)
        self._converters.update(available)
        curtailable_kw = pv_kw[..., fleet.pv_homes].clip(min=0) * fleet.can_curtail
        self._model.bound(self.curtailed_kw, 0, curtailable_kw)
        uncontrolled = self._linear.state(fleet.base_kva(outlook.load_kva, pv_kw))
        self._limits.update(uncontrolled, feeder.target_band_pu, feeder.target_loading)

    def solve(self, solver: Solver) -> Solution:
        solution = self.storage.solve_one_way(solver)
        return replace(solution, outcome=self._limits.outcome(solution))
