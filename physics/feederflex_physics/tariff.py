"""Time-of-use prices per kWh, and the bill that they give."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from feederflex_physics.arrays import Floats
from feederflex_physics.wall_clock import Window, interval_samples


@dataclass(frozen=True)
class TariffWindow:
    """Prices that replace the standing ones within a window. `None` leaves a price alone."""

    window: Window
    buy_price: float | None = None
    sell_price: float | None = None


@dataclass(frozen=True)
class Tariff:
    """Where windows overlap, the later one holds."""

    buy_price: float
    sell_price: float
    timezone: str = "UTC"
    windows: tuple[TariffWindow, ...] = ()

    @cached_property
    def can_be_negative(self) -> bool:
        terms: list[Tariff | TariffWindow] = [self, *self.windows]
        return any(min(each.buy_price or 0, each.sell_price or 0) < 0 for each in terms)

    def prices(self, edges_s: Floats) -> tuple[Floats, Floats]:
        """Mean buying and selling price in each interval between the edges."""
        local_s = interval_samples(edges_s, self.timezone)
        buy = np.full(local_s.shape, float(self.buy_price))
        sell = np.full(local_s.shape, float(self.sell_price))
        for special in self.windows:
            inside = special.window.contains(local_s)
            if special.buy_price is not None:
                buy[inside] = special.buy_price
            if special.sell_price is not None:
                sell[inside] = special.sell_price
        return buy.mean(axis=1), sell.mean(axis=1)


def bill(grid_kwh: Floats, buy_price: Floats, sell_price: Floats) -> Floats:
    """Cost of each interval's net import. Meters sum the phases first."""
    return grid_kwh * np.where(grid_kwh > 0, buy_price, sell_price)


def traded_kwh(battery_kwh: Floats, grid_kwh: Floats) -> Floats:
    """The part of a battery's energy that came from the grid or went into it, which bears wear."""
    return np.minimum(np.abs(battery_kwh), np.abs(grid_kwh)) * (battery_kwh * grid_kwh > 0)


def stored_energy_value(efficiency: float, buy_price: float, sell_price: float) -> float:
    """What a kWh left in a battery at the end of a plan is worth, given the plan's lowest prices.

    It lies halfway between the export that storing it forgoes and the cheapest import that it can
    replace. So a plan keeps a late surplus, but neither buys nor goes without to end fuller.
    """
    forgone, replaced = sell_price / efficiency, buy_price * efficiency
    return max(0.0, min(replaced, (forgone + replaced) / 2))
