"""The cheapest way to run a feeder, with its future known and every device under control.

    minimise    bills + wear + the price of network losses - the worth of what is left
    subject to  storage, converter and inverter limits, the owners' terms, and the network's limits

Batteries may transfer between phases and give reactive power. PV inverters may give it too, and
curtail. Support is free, and simultaneous charging and discharging is not ruled out, so
this errs on the cheap side.
"""

import math
from copy import copy
from typing import NamedTuple

import numpy as np

from feederflex_coordinator.feeder import Feeder
from feederflex_coordinator.opf.bills import HomeBills
from feederflex_coordinator.opf.capability import circular, power_factor
from feederflex_coordinator.opf.clarabel_solver import ClarabelSolver
from feederflex_coordinator.opf.converters import Converters
from feederflex_coordinator.opf.costs import Bill, typical_price
from feederflex_coordinator.opf.limits import NetworkLimits
from feederflex_coordinator.opf.linear_network import Controls, LinearNetwork
from feederflex_coordinator.opf.losses import LossFlows
from feederflex_coordinator.opf.model import Model, Outcome
from feederflex_coordinator.opf.storage import Storage
from feederflex_coordinator.state.fleet import Fleet
from feederflex_coordinator.state.outlook import Outlook
from feederflex_physics.arrays import Complexes, Floats
from feederflex_physics.network import Network

_LOSS_SQUARES = 12
_VIOLATION_PENALTY = 100.0  # in units of the typical price
_ROUNDS = 8
_CLOSE_PU = 2e-4  # a solution this near to the limits in the AC network is final


class Operation(NamedTuple):
    """Each is over the steps, and then the homes, the ports, or (energy) the batteries."""

    outcome: Outcome
    battery_kw: Floats
    grid_kw: Floats
    port_kva: Complexes
    energy_kwh: Floats


def best_operation(
    feeder: Feeder,
    linear: LinearNetwork,
    fleet: Fleet,
    power_factor_min: Floats,
    outlook: Outlook,
    hours: Floats,
    start_kwh: Floats,
    end_value: Floats,
    supplied: Network | None = None,
) -> Operation:
    """`supplied` is the network with the source of each step, if that moves."""
    model, steps = Model(conic=True), len(hours)
    unit = typical_price(outlook.buy_price)
    buy, sell, net_load_kw = (
        outlook.buy_price / unit,
        outlook.sell_price / unit,
        outlook.net_load_kw,
    )
    pv_kw = outlook.pv_kw[:, fleet.pv_homes]

    storage = Storage(model, fleet.batteries, hours)
    storage.update(start_kwh, fleet.battery_kw, fleet.most_discharge_kw(net_load_kw))
    storage.value_the_end(end_value / unit)
    converters = Converters(model, fleet, storage.power_kw, loss_price=0.0)
    curtailed_kw = model.variables(pv_kw.shape, 0, pv_kw)
    most_kvar = pv_kw * np.tan(np.arccos(power_factor_min))
    pv_kvar = model.variables(pv_kw.shape, -most_kvar, most_kvar)
    circular(model, pv_kw - curtailed_kw, pv_kvar, fleet.pv_kva)
    power_factor(model, pv_kw - curtailed_kw, pv_kvar, power_factor_min)

    homes = np.eye(len(fleet.network.households))
    home_cut_kw = curtailed_kw @ homes[fleet.pv_homes]
    HomeBills(model, fleet, storage, home_cut_kw[:, fleet.battery_homes], unit).update(
        net_load_kw, buy, sell
    )
    others = np.setdiff1d(fleet.pv_homes, fleet.battery_homes)
    others_bill = Bill(model, net_load_kw[:, others] + home_cut_kw[:, others])
    others_bill.update(storage.hours * buy[:, others], storage.hours * sell[:, others])

    controls = Controls(
        *converters.parts,
        (curtailed_kw, fleet.pv_ports),
        (pv_kvar, np.asarray(1j * fleet.pv_ports)),
    )
    base_kva = fleet.base_kva(outlook.load_kva, outlook.pv_kw)
    losses = LossFlows(model, linear, controls, _LOSS_SQUARES)
    losses.update(base_kva)
    loss_price = hours * np.maximum(buy.mean(axis=1), 0)
    model.minimise_squares(model.define(losses.flows), loss_price[:, None])
    model.minimise_squares(controls.values, np.outer(loss_price, losses.left_out))
    limits = NetworkLimits(model, linear, controls, _VIOLATION_PENALTY)

    # Each solve is costly, so new rows and the correction of the linear network share their rounds.
    solver, band_pu = ClarabelSolver(model), (feeder.voltage_min_pu, feeder.voltage_max_pu)
    actual = copy(linear)  # The sensitivities stay, and `corrected` removes their error.
    actual.network = supplied or linear.network
    limits.update(actual.state(base_kva), band_pu, 1.0)
    close = (band_pu[0] - _CLOSE_PU, band_pu[1] + _CLOSE_PU), 1 + _CLOSE_PU
    for _ in range(_ROUNDS):
        solution = solver.solve_stated(math.inf)
        control_kva = np.nan_to_num(controls.power_kva(solution))
        if not solution.found or actual.exact(base_kva + control_kva).within(*close).all():
            break
        limits.update(actual.corrected(base_kva, control_kva), band_pu, 1.0)
        model.add_violated_rows(solution)
    battery_kw = solution[storage.power_kw] @ homes[fleet.battery_homes]
    return Operation(
        limits.outcome(solution),
        battery_kw,
        net_load_kw + battery_kw + solution[home_cut_kw],
        base_kva + control_kva,
        solution[storage.energy_kwh].reshape(steps, -1),
    )
