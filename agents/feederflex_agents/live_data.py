"""Prices and forecasts that reach a home while it runs. It does no I/O.

A policy sees them through the tariff and the forecaster that it has anyway, and is told to plan
again when they change. What has not arrived is stood in for: a price by that of the last
like day, and PV by the home's own forecast.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass, field, fields, replace
from datetime import datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from feederflex_agents.core import HouseholdCore
from feederflex_agents.device import Measurement
from feederflex_agents.forecasts import Forecaster, Outlook
from feederflex_agents.household import Household
from feederflex_agents.policies.base import Policy
from feederflex_physics.arrays import Floats
from feederflex_physics.profile import NotCoveredError, Profile
from feederflex_physics.tariff import Tariff
from feederflex_physics.wall_clock import instant_s, next_instant_s
from feederflex_protocols.journal import Journal
from feederflex_protocols.messages import Upstream

# What panels give, as a share of their peak at 1,000 W/m², after heat, dirt and the inverter.
PERFORMANCE_RATIO = 0.85


class LiveData:
    """`series` has the prices `buy` and `sell`, `pv` in kW, and `irradiance` in W/m²."""

    def __init__(self, home: Household) -> None:
        self._home, self.tariff = home, home.tariff
        self.series: dict[str, Profile] = {}
        self.forecast_has_ended = False
        # What is known holds between these times.
        self._from_s, self._until_s = math.inf, -math.inf

    def take(self, name: str, series: Profile) -> None:
        """It replaces the series of that name from the next step."""
        self.series[name], self._until_s = series, -math.inf

    def advance(self, now_s: float) -> bool:
        """Whether there is news."""
        if self._from_s <= now_s < self._until_s:
            return False
        own, self._from_s, self._until_s = self._home.tariff, now_s, math.inf
        buy, sell = own.buy_profile, own.sell_profile
        if own.published_minute is not None:
            self._until_s = next_instant_s(now_s, own.published_minute, own.timezone)
            known_s = _end_of_day_s(self._until_s, own.timezone)
            buy, sell = (each and _before(each, known_s) for each in (buy, sell))
        buy, sell = self.series.get("buy", buy), self.series.get("sell", sell)
        if buy is not self.tariff.buy_profile or sell is not self.tariff.sell_profile:
            self.tariff = replace(own, buy_profile=buy, sell_profile=sell)
        return bool(self.series) or self.tariff is not own

    def pv_kw(self, edges_s: Floats, own_kw: Floats) -> Floats:
        """In each interval the best forecast that covers it: of PV, of irradiance, or `own_kw`."""
        inverter, pv_kw = self._home.installation.inverter, own_kw.copy()
        if inverter is None:
            return pv_kw
        peak_kw = inverter.rating_kva * inverter.power_factor_min
        for name, per_unit_kw in ("irradiance", PERFORMANCE_RATIO * peak_kw / 1000), ("pv", 1.0):
            if series := self.series.get(name):
                for k in range(len(pv_kw)):
                    if series.covers(span_s := edges_s[k : k + 2]):
                        pv_kw[k] = max(per_unit_kw * series.means(span_s)[0], 0.0)
        return pv_kw

    def ended_prices(self, now_s: float) -> list[str]:
        """The sides whose prices came with the home's file, and have run out."""
        own, step_s = self._home.tariff, np.array([now_s, now_s + self._home.step_s])
        late = own.recorded_until_s is not None and now_s >= own.recorded_until_s
        sides = {"buy": own.buy_profile, "sell": own.sell_profile}
        return [
            name
            for name, profile in sides.items()
            if profile and name not in self.series and (late or not profile.covers(step_s))
        ]

    def known_prices(self, now_s: float, fed: Collection[str]) -> tuple[float | None, float | None]:
        """Those of this step, with no stand-ins. The sides that are `fed` must have arrived."""
        step_s, unknown = np.array([now_s, now_s + self._home.step_s]), self.ended_prices(now_s)
        unknown += [n for n in fed if not (n in self.series and self.series[n].covers(step_s))]
        buy, sell = (float(each[0]) for each in self.tariff.prices(step_s))
        return None if "buy" in unknown else buy, None if "sell" in unknown else sell

    def in_view_of(self, home: Household) -> Household:
        """The home, with a tariff that follows the news."""
        own = {each.name: getattr(home.tariff, each.name) for each in fields(Tariff)}
        own |= {"buy_profile": None, "sell_profile": None}
        return replace(home, tariff=_LiveTariff(**own, live=self))


@dataclass(frozen=True)
class _LiveTariff(Tariff):
    live: LiveData = field(kw_only=True)

    @property
    def can_be_negative(self) -> bool:
        return self.live.tariff.can_be_negative

    def prices(self, edges_s: Floats) -> tuple[Floats, Floats]:
        return self.live.tariff.prices(edges_s)


class LiveForecaster:
    """The home's own forecaster, with the PV forecast that has arrived in place of its own."""

    def __init__(self, own: Forecaster, live: LiveData) -> None:
        self._own, self._live, self.step_s = own, live, own.step_s

    def record(self, now_s: float, load_kw: float, pv_kw: float) -> None:
        self._own.record(now_s, load_kw, pv_kw)

    def predict(self, edges_s: Floats) -> Outlook | None:
        try:
            outlook, self._live.forecast_has_ended = self._own.predict(edges_s), False
        except NotCoveredError:
            outlook, self._live.forecast_has_ended = None, True
        return outlook and outlook._replace(pv_kw=self._live.pv_kw(edges_s, outlook.pv_kw))

    def save(self) -> Any:
        return self._own.save()

    def restore(self, saved: Any) -> None:
        self._own.restore(saved)


class LiveCore(HouseholdCore):
    """A core that takes in the news at the start of each step."""

    def __init__(self, policy: Policy, journal: Journal, coordinated: bool, live: LiveData) -> None:
        super().__init__(policy.home, policy, journal, coordinated)
        self._live = live

    def observe(self, now_s: float, measured: Measurement, bridged: bool = False) -> list[Upstream]:
        if self._live.advance(now_s):
            self._policy.plan_again()
        return super().observe(now_s, measured, bridged)


def _end_of_day_s(time_s: float, timezone: str) -> float:
    day = datetime.fromtimestamp(time_s, ZoneInfo(timezone)).date()
    return instant_s(day + timedelta(1), 0, timezone)


def _before(profile: Profile, end_s: float) -> Profile:
    count = max(math.ceil((end_s - profile.start_s) / profile.step_s), 1)
    return replace(profile, values=profile.values[:count])
