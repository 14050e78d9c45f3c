"""The dynamic programme: `V[t](e) = min over d of cost[t](d) + V[t + 1](e + d)`.

`e` is the stored energy and `d` its change. An interval has one battery power, so a plan cannot
charge and discharge at once, whatever the prices.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace

from feederflex_agents.planner.feed_in_limit import lowest_feed_in_limit_kw
from feederflex_agents.planner.piecewise import X_TOLERANCE, Y_TOLERANCE, Piecewise, convolve
from feederflex_agents.planner.problem import (
    Interval,
    Preferences,
    best_curtailment_kw,
    cost_kinks_kw,
    interval_cost,
    lowest_power_kw,
)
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
    battery = replace(battery, soc_min=max(battery.soc_min, preferences.reserve_soc))
    start_kwh, target_kwh = soc * battery.capacity_kwh, soc_target * battery.capacity_kwh
    limit_kw = None
    if any(interval.critical for interval in intervals):
        limit_kw = lowest_feed_in_limit_kw(battery, preferences, start_kwh, intervals)
    costs = [_cost_of_draining(battery, preferences, each, limit_kw) for each in intervals]
    reach = _reachable_kwh(battery, start_kwh, costs)

    low_kwh, high_kwh = reach[-1]
    ends_kwh = [0.0, battery.capacity_kwh]
    worth = Piecewise(ends_kwh, [-end_value * energy for energy in ends_kwh])
    values = [worth.within(clip(target_kwh, low_kwh, high_kwh), high_kwh)]
    for step in range(len(intervals) - 1, 0, -1):
        values.append(convolve(costs[step], values[-1]).within(*reach[step - 1]))

    energies_kwh, battery_kw = [start_kwh], []
    for interval, cost, value in zip(intervals, costs, reversed(values), strict=True):
        natural_kwh = battery.gain_kwh(interval.surplus_kw, interval.hours)
        gain_kwh = _best_gain_kwh(energies_kwh[-1], cost, value, natural_kwh)
        energies_kwh.append(energies_kwh[-1] + gain_kwh)
        battery_kw.append(battery.power_for_kw(gain_kwh, interval.hours))

    steps = list(zip(intervals, battery_kw, strict=True))
    curtailed_kw = [
        best_curtailment_kw(each, kw - each.surplus_kw) if preferences.curtailment else 0.0
        for each, kw in steps
    ]
    return Plan(
        cost=math.fsum(interval_cost(each, preferences, kw) for each, kw in steps),
        feed_in_limit_kw=limit_kw,
        battery_kw=battery_kw,
        grid_kw=[
            kw - each.surplus_kw + cut for (each, kw), cut in zip(steps, curtailed_kw, strict=True)
        ],
        curtailed_kw=curtailed_kw,
        soc=[energy / battery.capacity_kwh for energy in energies_kwh[1:]],
        shortfall_kwh=max(0.0, target_kwh - high_kwh),
    )


def _cost_of_draining(
    battery: Battery, preferences: Preferences, interval: Interval, limit_kw: float | None
) -> Piecewise:
    """The interval's cost against `-d`, which turns the recursion into a convolution."""
    high_kw = battery.power_kw
    low_kw = lowest_power_kw(battery, preferences, interval.surplus_kw)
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


def _reachable_kwh(
    battery: Battery, start_kwh: float, costs: Sequence[Piecewise]
) -> list[tuple[float, float]]:
    """The lowest and highest allowed energy at the end of each interval."""
    ceiling_kwh = max(battery.ceiling_kwh, start_kwh)
    low_kwh = high_kwh = start_kwh
    reach = []
    for cost in costs:
        high_kwh = min(high_kwh - cost.xs[0], ceiling_kwh)
        low_kwh = min(max(low_kwh - cost.xs[-1], battery.floor_kwh), high_kwh)
        reach.append((low_kwh, high_kwh))
    return reach


def _best_gain_kwh(
    energy_kwh: float, cost: Piecewise, value: Piecewise, natural_kwh: float
) -> float:
    """The minimum lies on a breakpoint of the cost or of the value that follows.

    Flat prices leave many ties. They go to the choice nearest to plain self-consumption, which
    stores energy while it is certain and is the least hurt by a wrong forecast.
    """
    low = clip(value.xs[0] - energy_kwh, -cost.xs[-1], -cost.xs[0])
    high = clip(value.xs[-1] - energy_kwh, low, -cost.xs[0])
    inner = slice(
        bisect_right(value.xs, energy_kwh + low), bisect_left(value.xs, energy_kwh + high)
    )
    gains = [low, high, *[-x for x in cost.xs if low < -x < high]]
    gains += [x - energy_kwh for x in value.xs[inner]]
    totals = [cost.at(-gain) + value.at(energy_kwh + gain) for gain in gains]
    good_enough = min(totals) + Y_TOLERANCE
    ties = [gain for gain, total in zip(gains, totals, strict=True) if total <= good_enough]
    best = min(ties, key=lambda gain: abs(gain - natural_kwh))
    return best if abs(best) > X_TOLERANCE else 0.0
