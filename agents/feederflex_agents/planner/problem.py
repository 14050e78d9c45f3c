"""What the planner is given, and what one interval costs."""

from dataclasses import dataclass
from typing import NamedTuple

from feederflex_physics.battery import Battery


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


class Interval(NamedTuple):
    hours: float
    load_kw: float
    pv_kw: float
    buy_price: float
    sell_price: float
    critical: bool = False

    @property
    def surplus_kw(self) -> float:
        return self.pv_kw - self.load_kw


def lowest_power_kw(battery: Battery, preferences: Preferences, surplus_kw: float) -> float:
    """The hardest discharge allowed, whatever the state of charge."""
    if preferences.battery_export:
        return -battery.power_kw
    return max(-battery.power_kw, min(surplus_kw, 0.0))


def best_curtailment_kw(interval: Interval, grid_kw: float) -> float:
    """The cheapest PV curtailment, where the home would draw `grid_kw` without any."""
    if interval.buy_price >= 0 and interval.sell_price >= 0:
        return 0.0
    no_export_kw = min(max(-grid_kw, 0.0), interval.pv_kw)
    options_kw = (0.0, no_export_kw, interval.pv_kw)
    return min(options_kw, key=lambda cut_kw: _hourly_bill(interval, grid_kw + cut_kw))


def interval_cost(interval: Interval, preferences: Preferences, battery_kw: float) -> float:
    """The bill, plus wear on charging beyond the surplus and discharging beyond the deficit."""
    surplus_kw = interval.pv_kw - interval.load_kw
    grid_kw = battery_kw - surplus_kw
    if battery_kw > 0:
        traded_kw = max(0.0, min(battery_kw, grid_kw))
    else:
        traded_kw = max(0.0, min(-battery_kw, -grid_kw))
    if preferences.curtailment:
        grid_kw += best_curtailment_kw(interval, grid_kw)
    return interval.hours * (_hourly_bill(interval, grid_kw) + preferences.wear_cost * traded_kw)


def cost_kinks_kw(interval: Interval, preferences: Preferences) -> list[float]:
    """Battery powers between which `interval_cost` is linear, in stored energy too."""
    _, load_kw, pv_kw, buy, sell, _ = interval
    kinks_kw = [0.0, pv_kw - load_kw]
    if preferences.curtailment and min(buy, sell) < 0:
        kinks_kw.append(-load_kw)
        if buy < 0 < sell:
            # Selling all the PV pays as well as curtailing all of it and being paid to import.
            kinks_kw.append(pv_kw * sell / (sell - buy) - load_kw)
    return kinks_kw


def _hourly_bill(interval: Interval, grid_kw: float) -> float:
    return grid_kw * (interval.buy_price if grid_kw > 0 else interval.sell_price)
