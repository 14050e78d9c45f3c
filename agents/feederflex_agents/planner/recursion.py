"""The dynamic programme: `V[t](e) = min over d of cost[t](d) + V[t + 1](e + d)`.

`e` is the stored energy and `d` its change. An interval has one battery power, so a plan cannot
charge and discharge at once, whatever the prices.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence

from feederflex_agents.planner.devices import Device
from feederflex_agents.planner.piecewise import X_TOLERANCE, Y_TOLERANCE, Piecewise, convolve
from feederflex_physics.battery import Battery
from feederflex_physics.converter import clip


def cheapest_gains_kwh(
    battery: Battery,
    start_kwh: float,
    costs: Sequence[Piecewise],
    natural_kwh: Sequence[float],
    target_kwh: float = 0.0,
    end_value: float = 0.0,
) -> list[float]:
    """The best `d` for each interval. Ties go to the one nearest to `natural_kwh`.

    `costs` are functions of `-d`, which turns the recursion into a convolution.
    """
    reach = _reachable_kwh(battery, start_kwh, costs)
    low_kwh, high_kwh = reach[-1]
    ends_kwh = [0.0, battery.capacity_kwh]
    worth = Piecewise(ends_kwh, [-end_value * energy for energy in ends_kwh])
    values = [worth.within(clip(target_kwh, low_kwh, high_kwh), high_kwh)]
    for t in range(len(costs) - 1, 0, -1):
        values.append(convolve(costs[t], values[-1]).within(*reach[t - 1]))

    energy_kwh, gains_kwh = start_kwh, []
    for cost, value, natural in zip(costs, reversed(values), natural_kwh, strict=True):
        gains_kwh.append(_best_gain_kwh(energy_kwh, cost, value, natural))
        energy_kwh += gains_kwh[-1]
    return gains_kwh


def cheapest_store_gains_kwh(
    device: Device, costs: Sequence[Piecewise], natural_kwh: Sequence[float], shortfall_price: float
) -> list[float]:
    """The same for any device's store, which may leak, and whose bounds change over time."""
    retention, floors_kwh, ceilings_kwh, wanted_kwh = (
        each[:, 0].tolist()
        for each in (device.retention, device.floor_kwh, device.ceiling_kwh, device.wanted_kwh)
    )
    low_kwh = high_kwh = device.start_kwh
    reach = []
    for cost, kept, floor, ceiling in zip(costs, retention, floors_kwh, ceilings_kwh, strict=True):
        high_kwh = min(kept * high_kwh - cost.xs[0], ceiling)
        low_kwh = min(max(kept * low_kwh - cost.xs[-1], floor), high_kwh)
        reach.append((low_kwh, high_kwh))

    ends_kwh = [low_kwh, high_kwh + 1]
    value, values = Piecewise(ends_kwh, [-device.end_value * energy for energy in ends_kwh]), []
    for t in reversed(range(len(costs))):
        values.append(_with_shortfall(value.within(*reach[t]), wanted_kwh[t], shortfall_price))
        if t and retention[t]:
            xs, ys = convolve(costs[t], values[-1])
            value = Piecewise([x / retention[t] for x in xs], ys)
        elif t:
            value = Piecewise(list(reach[t - 1]), [0.0, 0.0])

    energy_kwh, gains_kwh = device.start_kwh, []
    for t, value in enumerate(reversed(values)):
        energy_kwh *= retention[t]
        gains_kwh.append(_best_gain_kwh(energy_kwh, costs[t], value, natural_kwh[t]))
        energy_kwh += gains_kwh[-1]
    return gains_kwh


def _with_shortfall(value: Piecewise, wanted_kwh: float, price: float) -> Piecewise:
    xs = value.xs
    if wanted_kwh <= xs[0] + X_TOLERANCE:
        return value
    if wanted_kwh < xs[-1] and min(abs(x - wanted_kwh) for x in xs) > X_TOLERANCE:
        xs = sorted([*xs, wanted_kwh])
    return Piecewise(xs, [value.at(x) + price * max(0.0, wanted_kwh - x) for x in xs])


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
    """The minimum lies on a breakpoint of the cost or of the value that follows."""
    if len(cost.xs) == 1:
        return -cost.xs[0] if abs(cost.xs[0]) > X_TOLERANCE else 0.0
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
