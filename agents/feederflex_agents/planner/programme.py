"""A battery's cheapest plan, for the bill and the wear."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

from feederflex_agents.planner.feed_in_limit import lowest_feed_in_limit_kw
from feederflex_agents.planner.piecewise import X_TOLERANCE, Piecewise
from feederflex_agents.planner.problem import (
    Interval,
    Preferences,
    cost_kinks_kw,
    curtailment_kw,
    interval_cost,
    lowest_power_kw,
    with_reserve,
)
from feederflex_agents.planner.recursion import cheapest_gains_kwh
from feederflex_physics.battery import Battery
from feederflex_physics.converter import clip


@dataclass(frozen=True)
class Plan:
    """One value per interval in each list; `soc` is at the interval's end.

    `cost` is the bill plus wear. `feed_in_limit_kw` is `None` without a critical period.
    `shortfall_kwh` is the stored energy by which the end falls short of its target.
    """

    cost: float
    feed_in_limit_kw: float | None
    battery_kw: list[float]
    grid_kw: list[float]
    curtailed_kw: list[float]
    soc: list[float]
    shortfall_kwh: float


def plan_battery(
    battery: Battery,
    preferences: Preferences,
    soc: float,
    intervals: Sequence[Interval],
    soc_target: float = 0.0,
    end_value: float = 0.0,
) -> Plan:
    """The cheapest plan that holds the lowest feasible feed-in limit in the critical intervals.

    A battery below its minimum recovers at full power. It ends at `soc_target` or above, or as
    near as it can get. Each kWh stored at the end is worth `end_value`.
    """
    battery = with_reserve(battery, preferences, soc)
    start_kwh, target_kwh = soc * battery.capacity_kwh, soc_target * battery.capacity_kwh
    limit_kw = None
    if any(interval.critical for interval in intervals):
        lowest_kw = [lowest_power_kw(battery, preferences, each.surplus_kw) for each in intervals]
        limit_kw = lowest_feed_in_limit_kw(battery, start_kwh, intervals, lowest_kw)
    costs = [_cost_of_draining(battery, preferences, each, limit_kw) for each in intervals]
    # Flat prices leave many ties. Self-consumption stores energy while it is certain.
    natural_kwh = [battery.gain_kwh(each.surplus_kw, each.hours) for each in intervals]
    gains_kwh = cheapest_gains_kwh(battery, start_kwh, costs, natural_kwh, target_kwh, end_value)
    energies_kwh = list(accumulate(gains_kwh, initial=start_kwh))
    battery_kw = [
        battery.power_for_kw(g, each.hours) for g, each in zip(gains_kwh, intervals, strict=True)
    ]
    chosen = list(zip(intervals, battery_kw, strict=True))
    curtailed_kw = [curtailment_kw(each, preferences, kw) for each, kw in chosen]
    return Plan(
        cost=math.fsum(interval_cost(each, preferences, kw) for each, kw in chosen),
        feed_in_limit_kw=limit_kw,
        battery_kw=battery_kw,
        grid_kw=[
            kw - each.surplus_kw + cut for (each, kw), cut in zip(chosen, curtailed_kw, strict=True)
        ],
        curtailed_kw=curtailed_kw,
        soc=[energy / battery.capacity_kwh for energy in energies_kwh[1:]],
        shortfall_kwh=max(0.0, round(target_kwh - energies_kwh[-1], 6)),
    )


def _cost_of_draining(
    battery: Battery, preferences: Preferences, interval: Interval, limit_kw: float | None
) -> Piecewise:
    """The interval's cost against the stored energy that it takes."""
    high_kw = battery.power_kw
    low_kw = lowest_power_kw(battery, preferences, interval.surplus_kw)
    if limits := interval.limits:
        low_kw, high_kw = max(low_kw, limits.battery_low_kw), min(high_kw, limits.battery_high_kw)
    if limit_kw is not None and interval.critical:
        low_kw = clip(interval.surplus_kw - limit_kw, low_kw, high_kw)
    kinks_kw = [kw for kw in cost_kinks_kw(interval, preferences) if low_kw < kw < high_kw]
    cost = Piecewise([], [])
    for power_kw in (high_kw, *sorted(kinks_kw, reverse=True), low_kw):
        drained_kwh = -battery.gain_kwh(power_kw, interval.hours)
        if not cost.xs or drained_kwh > cost.xs[-1] + X_TOLERANCE:
            cost.xs.append(drained_kwh)
            cost.ys.append(interval_cost(interval, preferences, power_kw))
    return cost
