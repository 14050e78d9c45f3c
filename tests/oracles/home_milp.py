"""A home with limits and a car as a MILP in cvxpy, on HiGHS. It shares no code with the planner."""

import cvxpy as cp
import numpy as np

from feederflex_agents.planner.home import Car, Stay, Storage
from feederflex_agents.planner.problem import Preferences
from feederflex_agents.planner.site import Connection
from feederflex_physics.battery import Battery
from tests.oracles.household_milp import random_day

LARGEST_KW = 25.0


def home_milp(storage, preferences, intervals, connection, car=None):
    """Its optimum is the cost less the end value. All limits and wishes are hard."""
    battery, steps = storage.battery, len(intervals)
    hours, load, pv, buy, sell = np.array([each[:5] for each in intervals]).T
    import_kw = min(connection.import_limit_kw, LARGEST_KW)
    export_kw = min(connection.export_limit_kw, LARGEST_KW)
    shared_kw = min(connection.shared_ac_kw, LARGEST_KW)
    charge, discharge, bought, sold, cut, ev, traded = (
        cp.Variable(steps, nonneg=True) for _ in range(7)
    )
    charging, buying = cp.Variable(steps, boolean=True), cp.Variable(steps, boolean=True)
    rise = cp.Variable(nonneg=True)
    gain = cp.multiply(hours, battery.efficiency * charge - discharge / battery.efficiency)
    energy = storage.soc * battery.capacity_kwh + cp.cumsum(gain)
    output = pv - cut + discharge - charge
    rules = [
        charge <= (storage.charge_kw or battery.power_kw) * charging,
        discharge <= battery.power_kw * (1 - charging),
        energy >= battery.soc_min * battery.capacity_kwh,
        energy <= battery.soc_max * battery.capacity_kwh,
        energy[-1] >= storage.soc_target * battery.capacity_kwh,
        traded >= charge - np.maximum(pv - load, 0),
        traded >= discharge - np.maximum(load - pv, 0),
        bought - sold == load + ev - output,
        bought <= import_kw * buying,
        sold <= export_kw * (1 - buying),
        bought <= connection.peak_so_far_kw + rise,
        cut <= pv,
        output <= shared_kw,
        output >= -shared_kw,
    ]
    if not preferences.battery_export:
        rules.append(discharge <= np.maximum(load - pv, 0))
    if not preferences.curtailment:
        at_export, at_rating = cp.Variable(steps, boolean=True), cp.Variable(steps, boolean=True)
        rules += [
            cut <= cp.multiply(pv, at_export + at_rating),
            sold - bought >= export_kw - 2 * LARGEST_KW * (1 - at_export),
            output >= shared_kw * (2 * at_rating - 1),
        ]
    plugged = np.zeros(steps)
    for first, shares, energy_kwh in car.stays if car else ():
        stay = slice(first, first + len(shares))
        plugged[stay] = shares
        rules.append(hours[stay] @ ev[stay] == energy_kwh)
    if car and car.least_kw:
        plugged = cp.multiply(plugged, cp.Variable(steps, boolean=True))
        rules.append(ev >= car.least_kw * plugged)
    rules.append(ev <= (car.power_kw if car else 0) * plugged)
    cost = (hours * buy) @ bought - (hours * sell) @ sold + connection.peak_price * rise
    cost += preferences.wear_cost * hours @ traded - storage.end_value * energy[-1]
    return cp.Problem(cp.Minimize(cost), rules)


def net_cost(storage, planned):
    """What the MILP minimises, for a plan."""
    left_kwh = planned.plan.soc[-1] * storage.battery.capacity_kwh
    return planned.plan.cost - storage.end_value * left_kwh


def random_home(rng, steps, prices, with_car, least_kw=0.0):
    """The arguments of `plan_home`, for a day from 08:00. The car stays from 18:00 to 07:00."""
    battery = Battery(rng.uniform(5, 14), rng.uniform(3, 6), rng.uniform(0.9, 0.98), 0.1, 0.9)
    storage = Storage(battery, 0.3, rng.choice([0, 0.5]), rng.choice([0, 0.1]), rng.uniform(2, 5))
    preferences = Preferences(rng.choice([0, 0.02]), rng.random() < 0.8, rng.random() < 0.7)
    limits_kw = rng.uniform(5, 8), rng.uniform(0.5, 4), rng.uniform(3, 5)
    connection = Connection(*limits_kw, rng.choice([0, 0, 0.2, 0.5]), rng.choice([0, 2.5]))
    stay = Stay(steps * 10 // 24, [1.0] * (steps * 13 // 24), rng.uniform(8, 30))
    car = Car(7.4, [stay], least_kw) if with_car else None
    return storage, preferences, random_day(rng, steps, prices, False), connection, car
