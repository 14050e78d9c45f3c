"""The rest of a home's day, as intervals for the planner."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from feederflex_agents.forecasts import Forecaster
from feederflex_agents.household import Household
from feederflex_agents.planner.problem import Interval
from feederflex_physics.battery import Battery
from feederflex_physics.tariff import stored_energy_value
from feederflex_physics.wall_clock import HOUR_S, interval_samples, next_instant_s


class Day(NamedTuple):
    """`intervals` is empty if there is no forecast yet."""

    edges_s: list[float]
    intervals: list[Interval]


def rest_of_day(
    home: Household, forecaster: Forecaster, now_s: float, step_s: float, critical: bool = False
) -> Day:
    """Edges count back from the day's end, so a late start shortens only the first interval."""
    end_s = next_instant_s(now_s, home.day_start_minute, home.tariff.timezone)
    edges_s = np.r_[now_s, np.arange(end_s, now_s, -step_s)[::-1]]
    outlook = forecaster.predict(edges_s)
    if outlook is None:
        return Day(edges_s.tolist(), [])
    pv_kw = np.minimum(outlook.pv_kw, home.installation.pv_most_kw)
    local_s = interval_samples(edges_s, home.tariff.timezone)
    limited = home.critical_period.contains(local_s).any(axis=1) & critical
    columns = (
        np.diff(edges_s) / HOUR_S,
        outlook.load_kw,
        pv_kw,
        *home.tariff.prices(edges_s),
        limited,
    )
    rows = zip(*(column.tolist() for column in columns), strict=True)
    return Day(edges_s.tolist(), [Interval(*row) for row in rows])


def end_value(battery: Battery, intervals: Sequence[Interval]) -> float:
    buy, sell = (
        min(each.buy_price for each in intervals),
        min(each.sell_price for each in intervals),
    )
    return stored_energy_value(battery.efficiency, buy, sell)
