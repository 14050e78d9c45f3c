"""A fleet's schedule for the flattest load over a horizon, and what it means for one step.

    minimise    α · band + β · target + a little of Σ (grid - target)²
    subject to  |grid - target| ≤ band,  storage, converter and network limits

The band is set by the worst hours alone. The squares decide what the batteries do in the others.
"""

from dataclasses import dataclass

import numpy as np

from feederflex_coordinator.feeder import Feeder
from feederflex_coordinator.opf.costs import ConvexCost
from feederflex_coordinator.opf.highs_solver import HighsSolver
from feederflex_coordinator.opf.horizon import FleetHorizon, Prices
from feederflex_coordinator.opf.linear_network import LinearNetwork
from feederflex_coordinator.opf.model import Model, Outcome
from feederflex_coordinator.state.fleet import Fleet
from feederflex_coordinator.state.outlook import Outlook
from feederflex_coordinator.strategies.flatten.options import FlattenOptions
from feederflex_physics.arrays import Booleans, Floats

# Prices, with a kW of band as 1. Those per kWh are too small to buy any band between them.
_TARGET_PRICE = {"band": 0.01, "target": 2.0}
_CYCLING_PRICE = 1e-4
_SQUARES_PRICE = 0.005
_PRICES = Prices(support_loss=0.01, curtailment=10.0, violation=1000.0)
# The squares' breakpoints, as shares of the fleet's rating.
_BREAKPOINTS = np.array([0, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 3 / 4, 1, 2])


@dataclass(frozen=True)
class FlatSchedule:
    """`battery_kw` is `(steps, batteries)`, and `net_load_kw` the forecast, `(steps, homes)`."""

    outcome: Outcome
    target_kw: float
    band_kw: float
    battery_kw: Floats
    net_load_kw: Floats

    def total_kw(self, net_load_kw: float) -> float:
        """What the batteries should draw in all, at this measured load, in the first hour.

        They hold the planned grid power, but turn round, or start, only to stay in the band. So a
        forecast error that does not widen the band costs none of the energy kept for later.
        """
        planned_kw = float(self.battery_kw[0].sum())
        holding_kw = planned_kw + float(self.net_load_kw[0].sum()) - net_load_kw
        wanted_kw = holding_kw if holding_kw * round(planned_kw, 3) > 0 else 0.0
        centre_kw = self.target_kw - net_load_kw
        return min(max(wanted_kw, centre_kw - self.band_kw), centre_kw + self.band_kw)

    def share_kw(self, total_kw: float, lowest_kw: Floats, highest_kw: Floats) -> Floats:
        """Each battery's planned power, and of the rest a part in proportion to its room."""
        low_kw, high_kw = (
            (0 * lowest_kw, highest_kw) if total_kw > 0 else (lowest_kw, 0 * lowest_kw)
        )
        power_kw = np.clip(self.battery_kw[0], low_kw, high_kw)
        rest_kw = total_kw - power_kw.sum()
        room_kw = high_kw - power_kw if rest_kw > 0 else power_kw - low_kw
        return np.asarray(power_kw + room_kw * np.clip(rest_kw / max(room_kw.sum(), 1e-9), -1, 1))


class FlatScheduler:
    """Curtailment serves the network's limits only: the load that is flattened leaves it out."""

    def __init__(
        self, feeder: Feeder, linear: LinearNetwork, fleet: Fleet, options: FlattenOptions
    ) -> None:
        self._options, steps = options, options.horizon_hours
        self._model = model = Model()
        self._horizon = FleetHorizon(model, feeder, linear, fleet, np.ones(steps), _PRICES)
        storage = self._horizon.storage
        model.minimise(_CYCLING_PRICE * (storage.charge_kw + storage.discharge_kw))

        self._load_kw = model.parameter(steps)
        self._band_kw = model.variables(1, lower=0, cost=1.0)
        self._target_kw = model.variables(1, cost=_TARGET_PRICE[options.priority])
        off_kw = model.define(self._load_kw + storage.power_kw.sum(axis=1) - self._target_kw)
        model.constrain(off_kw[:, None] * [1, -1] - self._band_kw, upper=0)
        xs_kw = fleet.battery_kw.sum() * _BREAKPOINTS
        ConvexCost(model, off_kw, xs_kw, _SQUARES_PRICE * xs_kw * _BREAKPOINTS)
        self._solver = HighsSolver(model)

    def solve(self, outlook: Outlook, start_kwh: Floats, available: Booleans) -> FlatSchedule:
        """`start_kwh` and `available` are `(batteries,)`. A failed solve gives NaN."""
        model, horizon = self._model, self._horizon
        horizon.update(outlook, outlook.pv_kw, start_kwh, available)
        load_kw = outlook.net_load_kw.sum(axis=1)
        model.set(self._load_kw, load_kw)
        if self._options.target_kw is None:
            model.bound(self._target_kw, load_kw.min(), load_kw.max())
        else:
            model.set(self._target_kw, self._options.target_kw)
        solution = horizon.solve(self._solver)
        return FlatSchedule(
            solution.outcome,
            solution[self._target_kw].item(),
            solution[self._band_kw].item(),
            solution[horizon.storage.power_kw],
            outlook.net_load_kw,
        )
