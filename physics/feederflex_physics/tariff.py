"""Time-of-use and recorded prices per kWh, and the bill that they give."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from feederflex_physics.arrays import Floats
from feederflex_physics.like_days import LikeDays
from feederflex_physics.profile import Profile
from feederflex_physics.wall_clock import Window, interval_samples


@dataclass(frozen=True)
class TariffWindow:
    """Prices that replace the standing ones within a window. `None` leaves a price alone."""

    window: Window
    buy_price: float | None = None
    sell_price: float | None = None


@dataclass(frozen=True)
class Tariff:
    """A profile replaces its standing price. Windows hold over both, the later over the earlier.

    Where a profile has no price, the last like day's stands in. After `recorded_until_s`, the
    profiles hold stand-ins already. With a `published_minute`, homes learn a day's prices only at
    that minute of the day before.
    """

    buy_price: float
    sell_price: float
    timezone: str = "UTC"
    windows: tuple[TariffWindow, ...] = ()
    buy_profile: Profile | None = None
    sell_profile: Profile | None = None
    published_minute: int | None = None
    recorded_until_s: float | None = None

    @cached_property
    def can_be_negative(self) -> bool:
        terms: list[Tariff | TariffWindow] = [self, *self.windows]
        lowest = [min(each.buy_price or 0, each.sell_price or 0) for each in terms]
        profiles = filter(None, (self.buy_profile, self.sell_profile))
        return min(lowest) < 0 or any((p.scale * p.values < 0).any() for p in profiles)

    def prices(self, edges_s: Floats) -> tuple[Floats, Floats]:
        """Mean buying and selling price in each interval between the edges."""
        local_s = interval_samples(edges_s, self.timezone)
        buy = _sampled(self.buy_price, self._unending[0], edges_s, local_s.shape[1])
        sell = _sampled(self.sell_price, self._unending[1], edges_s, local_s.shape[1])
        for special in self.windows:
            inside = special.window.contains(local_s)
            if special.buy_price is not None:
                buy[inside] = special.buy_price
            if special.sell_price is not None:
                sell[inside] = special.sell_price
        return buy.mean(axis=1), sell.mean(axis=1)

    @cached_property
    def _unending(self) -> list[LikeDays | None]:
        profiles = self.buy_profile, self.sell_profile
        return [LikeDays(each, self.timezone) if each else None for each in profiles]


def _sampled(price: float, profile: LikeDays | None, edges_s: Floats, samples: int) -> Floats:
    """The mean price in equal parts of each interval, `(intervals, samples)`."""
    if profile is None:
        return np.full((len(edges_s) - 1, samples), float(price))
    starts_s = edges_s[:-1, None] + np.diff(edges_s)[:, None] * np.arange(samples) / samples
    return profile.means(np.r_[starts_s.ravel(), edges_s[-1]]).reshape(starts_s.shape)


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
