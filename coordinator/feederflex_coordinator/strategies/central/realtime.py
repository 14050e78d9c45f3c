"""The second stage of central control: an optimal power flow for the coming step.

    minimise    network losses + battery losses + departures from the schedule + curtailment
    subject to  what the cells and converters can do now, and the network's limits

The linear model is made exact at the set-points by the coordinator's own AC power flow, and
shifted by the gap between that and the measured voltages.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from feederflex_coordinator.feeder import Feeder
from feederflex_coordinator.opf.battery_losses import LinearLosses, SwitchedLosses
from feederflex_coordinator.opf.branching import branch_and_bound
from feederflex_coordinator.opf.converters import Converters
from feederflex_coordinator.opf.costs import SignedParts
from feederflex_coordinator.opf.highs_solver import HighsSolver
from feederflex_coordinator.opf.limits import NetworkLimits
from feederflex_coordinator.opf.linear_network import Controls, LinearNetwork, NetworkState
from feederflex_coordinator.opf.losses import PiecewiseLosses
from feederflex_coordinator.opf.model import Model, Outcome, Solution
from feederflex_coordinator.opf.solver import Solver
from feederflex_coordinator.settings import CentralOptions
from feederflex_coordinator.state.fleet import Fleet
from feederflex_physics.arrays import Booleans, Complexes, Floats

# Prices per kW, with a kW of loss as 1. Each outweighs what the one before it can save.
_OFF_TARGET = 1.0
_OUT_OF_BOUNDS = 3.0
_CURTAILMENT = 100.0
_VIOLATION_PENALTY = 1e4
_LOSS_SQUARES = 6
_MILP_GAP = 0.005  # of the losses
_MILP_BRANCHINGS = 25
_CORRECTIONS = 4


class Allocation(NamedTuple):
    """What the schedule asks of this step. Powers are `(batteries,)`.

    Outside `low_kw` to `high_kw`, a battery would leave its energy bounds. `target_kw` is for each
    battery, or with one entry for their total. Charging less than it is free unless `hold_charge`.
    """

    low_kw: Floats
    high_kw: Floats
    target_kw: Floats
    hold_charge: bool


@dataclass(frozen=True)
class Situation:
    """`base_kva` and `bias_pu`, the measured less the modelled voltage, are `(ports,)`."""

    base_kva: Complexes
    bias_pu: Floats
    curtailable_kw: Floats
    lowest_kw: Floats
    highest_kw: Floats
    available: Booleans
    allocation: Allocation


@dataclass(frozen=True)
class Dispatch:
    """`shift_kw` is per port, `curtailed_kw` per PV system, and the rest per battery."""

    outcome: Outcome
    battery_kw: Floats
    battery_kvar: Floats
    transfer_kw: Floats
    curtailed_kw: Floats


class RealTimeOpf:
    def __init__(
        self,
        feeder: Feeder,
        linear: LinearNetwork,
        fleet: Fleet,
        options: CentralOptions,
        solver: Callable[[Model], Solver] = HighsSolver,
    ) -> None:
        self._feeder, self._linear, self._options = feeder, linear, options
        self.model = model = Model()
        count = len(fleet.batteries)
        self._power_kw = power_kw = model.variables(count)
        self._converters = converters = Converters(model, fleet, power_kw, loss_price=1.0)
        self._curtailed_kw = model.variables(len(fleet.pv_homes), lower=0, cost=_CURTAILMENT)
        self._controls = Controls(*converters.parts, (self._curtailed_kw, fleet.pv_ports))
        self._limits = NetworkLimits(model, linear, self._controls, _VIOLATION_PENALTY)

        self._network_losses = PiecewiseLosses(
            model, linear, Controls(*converters.parts), 2 * converters.size, _LOSS_SQUARES
        )
        switched = options.losses == "milp" and any(each.cells for each in fleet.batteries)
        kind = SwitchedLosses if switched else LinearLosses
        self._battery_losses = kind(model, power_kw, fleet.batteries)
        model.minimise(self._battery_losses.loss_kw)
        self.loss_kw = self._battery_losses.loss_kw.sum() + self._network_losses.total_kw

        self._bounds = model.constrain(
            power_kw - SignedParts(model, (count,), _OUT_OF_BOUNDS).value
        )
        tracked_kw = power_kw if options.objective == "bills" else power_kw.sum()[None]
        self._targets = model.constrain(
            tracked_kw - SignedParts(model, tracked_kw.shape, _OFF_TARGET).value
        )
        self.solver = solver(model)
        self._control_kva = np.zeros(fleet.network.ports, dtype=complex)

    def solve(self, situation: Situation) -> Dispatch:
        self.update(situation)
        end_s = self.solver.clock_s + self._options.deadline_s
        uncontrolled = self._uncontrolled(situation)
        for _ in range(_CORRECTIONS):
            self._limits.update(
                uncontrolled, self._feeder.target_band_pu, self._feeder.target_loading
            )
            solution = self.optimise(end_s - self.solver.clock_s)
            if not solution.found:
                break
            self._control_kva = self._controls.power_kva(solution)
            uncontrolled = self._uncontrolled(situation)
            if solution.outcome is Outcome.TIMED_OUT or self._is_safe(uncontrolled):
                break
        transfer_kw = np.zeros(len(self._control_kva))
        transfer_kw[self._converters.leg_ports] = solution[self._converters.transfer_kw]
        return Dispatch(
            self._limits.outcome(solution),
            solution[self._power_kw],
            solution[self._converters.kvar],
            transfer_kw,
            solution[self._curtailed_kw],
        )

    def update(self, situation: Situation) -> None:
        model, (low_kw, high_kw, target_kw, hold_charge) = self.model, situation.allocation
        model.bound(self._power_kw, situation.lowest_kw, situation.highest_kw)
        model.bound(self._curtailed_kw, 0, situation.curtailable_kw)
        model.bound_rows(self._bounds, low_kw, high_kw)
        if hold_charge:
            model.bound_rows(self._targets, target_kw, target_kw)
        else:
            model.bound_rows(self._targets, -np.inf, np.where(target_kw < 0, target_kw, np.inf))
        self._battery_losses.update(situation.lowest_kw, situation.highest_kw)
        self._converters.update(situation.available)
        self._network_losses.update(situation.base_kva)

    def optimise(self, seconds: float) -> Solution:
        """The LP always runs to its end, since it is what a missed deadline falls back on."""
        began_s = self.solver.clock_s
        solution = self.solver.solve()
        left_s = seconds - (self.solver.clock_s - began_s)
        if solution.found and left_s <= 0:
            return Solution(Outcome.TIMED_OUT, solution.objective, solution.x)
        if not (solution.found and self.model.integer.any()):
            return solution
        gap_kw = _MILP_GAP * float(solution[self.loss_kw])
        return branch_and_bound(self.solver, solution, gap_kw, _MILP_BRANCHINGS, left_s)

    def _uncontrolled(self, situation: Situation) -> NetworkState:
        voltage_pu, loading = self._linear.corrected(situation.base_kva, self._control_kva)
        return NetworkState(voltage_pu + situation.bias_pu, loading)

    def _is_safe(self, uncontrolled: NetworkState) -> bool:
        """Whether the AC solution at the set-points keeps at least half of each margin."""
        feeder, half_pu = self._feeder, self._feeder.settings.margin_pu / 2
        band_pu = feeder.voltage_min_pu + half_pu, feeder.voltage_max_pu - half_pu
        state = self._linear.moved(uncontrolled, self._control_kva)
        return bool(state.within(band_pu, (1 + feeder.target_loading) / 2))
