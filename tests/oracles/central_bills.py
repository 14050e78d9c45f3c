"""The problem that `negotiated` solves by ADMM, solved in one piece in cvxpy."""

import cvxpy as cp
import numpy as np


def central_cost(homes, days, end_values, network=None):
    """The least sum of bills and wear, less the worth of the energy left.

    `network` is the voltage without load `(steps, ports)`, its change per kW, and its upper limit.
    """
    cost, constraints, ports = 0, [], []
    for home, day, end_value in zip(homes, days, end_values, strict=True):
        installation, terms = home.household.installation, home.household.preferences
        hours, load, pv, buy, sell = np.array([each[:5] for each in day]).T
        cut, power = cp.Variable(len(day), bounds=[0, pv]), np.zeros(len(day))
        if battery := installation.battery:
            assert not terms.battery_export
            charge = cp.Variable(len(day), bounds=[0, battery.power_kw])
            discharge = cp.Variable(len(day), bounds=[0, np.clip(load - pv, 0, battery.power_kw)])
            gain = cp.multiply(hours, battery.efficiency * charge - discharge / battery.efficiency)
            energy = home.soc * battery.capacity_kwh + cp.cumsum(gain)
            constraints += [energy >= battery.floor_kwh, energy <= battery.ceiling_kwh]
            cost += terms.wear_cost * hours @ cp.pos(charge - np.maximum(pv - load, 0))
            cost -= end_value * energy[-1]
            power = charge - discharge
        grid = load - pv + cut + power
        cost += hours @ cp.maximum(cp.multiply(buy, grid), cp.multiply(sell, grid))
        ports += [
            share * (load - pv + cut) + power / len(installation.phases)
            for share in installation.load_shares
        ]
    if network:
        unloaded_pu, per_kw, high_pu = network
        port_kw = cp.Variable((len(ports), len(days[0])))
        near = np.flatnonzero(np.array([each.pv_kw for each in days[0]]) > 1)
        constraints += [
            port_kw == cp.vstack(ports),
            1000 * (unloaded_pu.T + per_kw @ port_kw)[:, near] <= 1000 * high_pu,
        ]
    return cp.Problem(cp.Minimize(cost), constraints).solve(
        cp.HIGHS, canon_backend=cp.SCIPY_CANON_BACKEND
    )
