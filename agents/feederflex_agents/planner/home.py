"""A whole home's cheapest plan: its battery and its car, behind a limited connection."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from feederflex_agents.planner.devices import Device
from feederflex_agents.planner.feed_in_limit import lowest_feed_in_limit_kw
from feederflex_agents.planner.problem import Interval, Preferences, lowest_power_kw, with_reserve
from feederflex_agents.planner.programme import Plan, plan_battery
from feederflex_agents.planner.search import cheapest_schedule
from feederflex_agents.planner.site import Connection, Site
from feederflex_physics.arrays import Floats
from feederflex_physics.battery import Battery

_BATTERY_PRIORITY, _CAR_PRIORITY = 0, 1


class Storage(NamedTuple):
    """A battery, and what is asked of it. It charges at `charge_kw`, or else at its rating."""

    battery: Battery
    soc: float
    soc_target: float = 0.0
    end_value: float = 0.0
    charge_kw: float | None = None


class Stay(NamedTuple):
    """From interval `first` on, a car is plugged in for these `shares` of each interval."""

    first: int
    shares: Sequence[float]
    energy_kwh: float


class Car(NamedTuple):
    """Its charger is off, or draws from `least_kw` to `power_kw`. Stays share no interval."""

    power_kw: float
    stays: Sequence[Stay]
    least_kw: float = 0.0


@dataclass(frozen=True)
class HomePlan:
    """`plan.cost` includes `peak_charge`. `over_limit_kwh` is imported above the limit."""

    plan: Plan
    ev_kw: list[float]
    peak_charge: float = 0.0
    over_limit_kwh: float = 0.0
    ev_shortfall_kwh: float = 0.0


def plan_home(
    storage: Storage,
    preferences: Preferences,
    intervals: Sequence[Interval],
    connection: Connection,
    car: Car | None = None,
) -> HomePlan:
    """If not all can be had, the import limit comes first, then the car, then the target."""
    battery, soc, soc_target, end_value, charge_kw = storage
    no_car_kw = [0.0] * len(intervals)
    if not car and connection == Connection() and charge_kw in (None, battery.power_kw):
        plan = plan_battery(battery, preferences, soc, intervals, soc_target, end_value)
        return HomePlan(plan, no_car_kw)
    store, limit_kw = _battery(storage, preferences, intervals, connection)
    devices = [store, _car(car, len(intervals))] if car else [store]
    site = Site(intervals, connection, preferences.curtailment, devices)
    _, powers_kw, grid_kw = cheapest_schedule(site, devices)
    stored_kwh = store.stored_kwh(powers_kw[0], site.hours)
    peak_charge = connection.peak_charge(float(grid_kw.max()))
    costs = site.bill(grid_kw) + site.hours * store.hourly_wear(powers_kw[0])
    plan = Plan(
        cost=float(costs.sum()) + peak_charge,
        feed_in_limit_kw=limit_kw,
        battery_kw=_listed(powers_kw[0]),
        grid_kw=_listed(grid_kw),
        curtailed_kw=_listed(grid_kw - site.net_kw - sum(powers_kw)),
        soc=_listed(stored_kwh / battery.capacity_kwh),
        shortfall_kwh=_missed_kwh(soc_target * battery.capacity_kwh - stored_kwh[-1]),
    )
    return HomePlan(
        plan,
        _listed(powers_kw[1]) if car else no_car_kw,
        peak_charge,
        _missed_kwh(site.hours * (grid_kw - connection.import_limit_kw)),
        _missed_kwh(devices[1].missing_kwh(powers_kw[1], site.hours)) if car else 0.0,
    )


def _battery(
    storage: Storage,
    preferences: Preferences,
    intervals: Sequence[Interval],
    connection: Connection,
) -> tuple[Device, float | None]:
    """The battery as a device, bound to the lowest feed-in limit that it can hold; and that."""
    battery = with_reserve(storage.battery, preferences, storage.soc)
    start_kwh, shared_kw = storage.soc * battery.capacity_kwh, connection.shared_ac_kw
    charge_kw = battery.power_kw if storage.charge_kw is None else storage.charge_kw
    rows = [
        (each.pv_kw, each.surplus_kw, lowest_power_kw(battery, preferences, each.surplus_kw))
        for each in intervals
    ]
    pv_kw, surplus_kw, low_kw = np.array(rows, dtype=float).T[:, :, None]
    low_kw, high_kw = np.maximum(low_kw, -shared_kw), np.minimum(charge_kw, pv_kw + shared_kw)
    limit_kw = None
    if any(critical := [each.critical for each in intervals]):
        # Room for the midday is not made by discharging in place of PV.
        uncut_kw = np.maximum(surplus_kw - connection.export_limit_kw, pv_kw - shared_kw)
        lowest_kw = uncut_kw.clip(low_kw, 0)[:, 0].tolist()
        charger = replace(battery, power_kw=charge_kw)
        limit_kw = lowest_feed_in_limit_kw(charger, start_kwh, intervals, lowest_kw)
        held_kw = (surplus_kw - limit_kw).clip(low_kw, high_kw)
        low_kw = np.where(np.array(critical)[:, None], held_kw, low_kw)
    ones = np.ones_like(pv_kw)
    ceiling_kwh = max(battery.ceiling_kwh, start_kwh)
    wanted_kwh = battery.floor_kwh * ones
    wanted_kwh[-1] = max(battery.floor_kwh, storage.soc_target * battery.capacity_kwh)
    device = Device(
        low_kw=low_kw,
        high_kw=high_kw,
        least_kw=0 * ones,
        charge_gain=battery.efficiency * ones,
        discharge_gain=ones / battery.efficiency,
        retention=ones,
        start_kwh=start_kwh,
        floor_kwh=min(battery.floor_kwh, start_kwh) * ones,
        ceiling_kwh=ceiling_kwh * ones,
        wanted_kwh=wanted_kwh,
        priority=_BATTERY_PRIORITY,
        wear_free_kw=(np.minimum(surplus_kw, 0), np.maximum(surplus_kw, 0)),
        wear_cost=preferences.wear_cost,
        end_value=storage.end_value,
        shares_inverter=True,
    )
    return device, limit_kw


def _car(car: Car, steps: int) -> Device:
    """Its store is what it has taken in this stay, and leaves with it."""
    plugged, retention, ceiling_kwh, wanted_kwh = np.zeros((4, steps, 1))
    for first, shares, energy_kwh in car.stays:
        end = first + len(shares)
        plugged[first:end, 0], retention[first + 1 : end] = shares, 1
        ceiling_kwh[first:end] = wanted_kwh[end - 1] = energy_kwh
    zeros = np.zeros_like(plugged)
    return Device(
        low_kw=zeros,
        high_kw=car.power_kw * plugged,
        least_kw=car.least_kw * plugged,
        charge_gain=zeros + 1,
        discharge_gain=zeros + 1,
        retention=retention,
        start_kwh=0.0,
        floor_kwh=zeros,
        ceiling_kwh=ceiling_kwh,
        wanted_kwh=wanted_kwh,
        priority=_CAR_PRIORITY,
        wear_free_kw=(zeros, zeros),
    )


def _listed(column: Floats) -> list[float]:
    values: list[float] = (column[:, 0].round(9) + 0.0).tolist()
    return values


def _missed_kwh(gaps_kwh: Floats) -> float:
    """Less than a tenth of a Wh is the solver's tolerance."""
    return round(float(gaps_kwh[gaps_kwh > 1e-4].sum()), 6)
