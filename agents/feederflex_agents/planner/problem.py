"""What the planner is given, and what one interval costs."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from feederflex_physics.battery import Battery
from feederflex_physics.converter import clip


@dataclass(frozen=True)
class Preferences:
    """The owner's terms.

    `wear_cost` is per kWh charged from the grid or discharged into it. `reserve_soc` is never
    discharged into, by a plan or by a command.
    """

    wear_cost: float = 0.0
    battery_export: bool = True
    curtailment: bool = False
    reserve_soc: float = 0.0


class GridLimits(NamedTuple):
    """A dynamic operating envelope as the planner needs it.

    Surplus above `surplus_kw` is curtailed, unless it is stored. The battery can take up to
    `relief_kw` of it, which is less than its rating if it spans more phases than the PV.
    """

    battery_low_kw: float
    battery_high_kw: float
    surplus_kw: float
    relief_kw: float


class Interval(NamedTuple):
    hours: float
    load_kw: float
    pv_kw: float
    buy_price: float
    sell_price: float
    critical: bool = False
    limits: GridLimits | None = None

    @property
    def surplus_kw(self) -> float:
        return self.pv_kw - self.load_kw


def with_reserve(battery: Battery, preferences: Preferences, soc: float) -> Battery:
    """The reserve is a floor for discharging. Unlike the minimum, it is not bought back."""
    return replace(battery, soc_min=max(battery.soc_min, min(preferences.reserve_soc, soc)))


def lowest_power_kw(battery: Battery, preferences: Preferences, surplus_kw: float) -> float:
    """The hardest discharge allowed, whatever the state of charge."""
    if preferences.battery_export:
        return -battery.power_kw
    return clip(surplus_kw, -battery.power_kw, 0.0)


def curtailment_kw(interval: Interval, preferences: Preferences, battery_kw: float) -> float:
    """What the envelope forces, or more if that is cheaper and the owner allows it."""
    _, load_kw, pv_kw, buy, sell, _, limits = interval
    forced_kw = 0.0
    if limits:
        forced_kw = clip(
            pv_kw - load_kw - min(battery_kw, limits.relief_kw) - limits.surplus_kw, 0.0, pv_kw
        )
    if not preferences.curtailment or (buy >= 0 and sell >= 0):
        return forced_kw
    grid_kw = load_kw - pv_kw + battery_kw
    options_kw = (forced_kw, clip(-grid_kw, forced_kw, pv_kw), pv_kw)
    return min(options_kw, key=lambda cut_kw: _hourly_bill(interval, grid_kw + cut_kw))


def interval_cost(interval: Interval, preferences: Preferences, battery_kw: float) -> float:
    """The bill, plus wear on charging beyond the surplus and discharging beyond the deficit."""
    surplus_kw = interval.pv_kw - interval.load_kw
    grid_kw = battery_kw - surplus_kw
    if battery_kw > 0:
        traded_kw = max(0.0, min(battery_kw, grid_kw))
    else:
        traded_kw = max(0.0, min(-battery_kw, -grid_kw))
    if preferences.curtailment or interval.limits:
        grid_kw += curtailment_kw(interval, preferences, battery_kw)
    return interval.hours * (_hourly_bill(interval, grid_kw) + preferences.wear_cost * traded_kw)


def cost_kinks_kw(interval: Interval, preferences: Preferences) -> list[float]:
    """Battery powers between which `interval_cost` is linear, in stored energy too."""
    _, load_kw, pv_kw, buy, sell, _, limits = interval
    kinks_kw = [0.0, pv_kw - load_kw]
    if limits:
        # At the last of these, import on the battery's other phases cancels the export.
        excess_kw = pv_kw - load_kw - limits.surplus_kw
        kinks_kw += [
            excess_kw,
            excess_kw - pv_kw,
            limits.relief_kw,
            limits.relief_kw + limits.surplus_kw,
        ]
    if preferences.curtailment and min(buy, sell) < 0:
        kinks_kw.append(-load_kw)
        if buy < 0 < sell:
            # Selling all the PV pays as well as curtailing all of it and being paid to import.
            kinks_kw.append(pv_kw * sell / (sell - buy) - load_kw)
            if limits:  # the same, selling what the envelope allows: below the relief, and above
                most_kw = limits.relief_kw + limits.surplus_kw
                kinks_kw.append(-limits.surplus_kw * sell / buy - load_kw)
                kinks_kw.append((most_kw * sell + load_kw * buy) / (sell - buy))
    return kinks_kw


def _hourly_bill(interval: Interval, grid_kw: float) -> float:
    return grid_kw * (interval.buy_price if grid_kw > 0 else interval.sell_price)
