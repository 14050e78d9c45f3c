"""The lowest limit on export that a battery can hold through the critical intervals."""

from bisect import bisect_left
from collections.abc import Sequence

from feederflex_agents.planner.problem import Interval
from feederflex_physics.battery import Battery

_TOLERANCE_KWH = 1e-10


def lowest_feed_in_limit_kw(
    battery: Battery, energy_kwh: float, intervals: Sequence[Interval], lowest_kw: Sequence[float]
) -> float:
    """The least limit, zero or more, for which a plan exists without curtailment.

    The battery charges at up to its rating, and discharges at down to `lowest_kw`.

    A limit can be held exactly if the battery does not overflow when it stays as empty as the limit
    lets it. That overflow falls with the limit. It is convex between the limits at which a critical
    interval turns from charging to discharging, or reaches its hardest discharge. So we find the
    right pair of those knots, and Newton's method from the left then ends on the exact root.
    """
    critical = [
        (each.surplus_kw, low)
        for each, low in zip(intervals, lowest_kw, strict=True)
        if each.critical
    ]
    least_kw = max([0.0, *(surplus - battery.power_kw for surplus, _ in critical)])
    turns_kw = {knot for surplus, low in critical for knot in (surplus, surplus - low)}
    knots_kw = [least_kw, *sorted(knot for knot in turns_kw if knot > least_kw)]

    def overflow(limit_kw: float) -> tuple[float, float]:
        return _overflow(battery, energy_kwh, intervals, lowest_kw, limit_kw)

    feasible = bisect_left(knots_kw, True, key=lambda knot: overflow(knot)[0] <= _TOLERANCE_KWH)
    limit_kw = knots_kw[max(feasible - 1, 0)]
    while (found := overflow(limit_kw))[0] > _TOLERANCE_KWH:
        limit_kw += found[0] / found[1]
    return limit_kw


def _overflow(
    battery: Battery,
    energy_kwh: float,
    intervals: Sequence[Interval],
    lowest_kw: Sequence[float],
    limit_kw: float,
) -> tuple[float, float]:
    """The most by which the emptiest path overflows, and how fast a higher limit relieves that."""
    ceiling_kwh = max(battery.ceiling_kwh, energy_kwh)
    floor_kwh = min(battery.floor_kwh, energy_kwh)
    relief_hours = 0.0
    worst = (0.0, 0.0)
    for interval, power_kw in zip(intervals, lowest_kw, strict=True):
        if interval.critical and interval.surplus_kw - limit_kw > power_kw:
            power_kw = interval.surplus_kw - limit_kw
            gain = battery.efficiency if power_kw > 0 else 1 / battery.efficiency
            relief_hours += gain * interval.hours
        energy_kwh += battery.gain_kwh(power_kw, interval.hours)
        if floor_kwh < battery.floor_kwh:  # recovering from below the minimum, at full power
            recovered_kwh = floor_kwh + battery.gain_kwh(battery.power_kw, interval.hours)
            floor_kwh = min(battery.floor_kwh, recovered_kwh)
        if energy_kwh <= floor_kwh:
            energy_kwh, relief_hours = floor_kwh, 0.0
        elif energy_kwh - ceiling_kwh > worst[0]:
            worst = (energy_kwh - ceiling_kwh, relief_hours)
    return worst
