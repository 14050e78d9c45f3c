"""Follows a home's feeds, keeps them on disk, and hands them to its core."""

import hashlib

import numpy as np
from msgspec.structs import replace

from feederflex_agents.live_data import LiveData
from feederflex_agents.runtime.config import AgentConfig
from feederflex_agents.runtime.store import AgentStore
from feederflex_physics.profile import Profile
from feederflex_protocols.clock import Clock
from feederflex_protocols.feeds.follower import FeedFollower
from feederflex_protocols.feeds.series import of_message
from feederflex_protocols.feeds.settings import PRICES, Feed
from feederflex_protocols.messages import Hello, Series, Upstream
from feederflex_protocols.service.alarms import current_alarms

# The keys that decide what a feed's numbers mean. If one changes, what was kept is dropped.
_MEANING = {"relayed", "path", "value", "stamps", "timezone", "unit", "scale", "surcharge"}


class HomeFeeds:
    def __init__(
        self, config: AgentConfig, live: LiveData, store: AgentStore, clock: Clock
    ) -> None:
        self._feeds, self._live, self._store = config.feeds.given(), live, store
        self._alarms = current_alarms()
        self._follower = FeedFollower(self._feeds, config.mqtt, clock, self._alarms, self._changed)
        self._relayed = tuple(name for name, feed in self._feeds.items() if feed.relayed)
        for name, feed in self._feeds.items():
            if any(
                getattr(each, f"{name}_price", None) is not None for each in live.tariff.windows
            ):
                text = f"within tariff.windows, their price holds instead of feeds.{name}"
                self._alarms.journal.note(clock.now_s(), "feed.overridden", "", text)
            if (kept := store.recall(f"feed.{name}")) and kept[0] == _digest(feed):
                self._follower.series[name] = Profile(
                    kept[1], kept[2], np.frombuffer(kept[3], "<f8")
                )
                live.take(name, self._follower.series[name])

    async def run(self) -> None:
        await self._follower.run()

    def with_requests(self, message: Upstream) -> Upstream:
        return replace(message, feeds=self._relayed) if isinstance(message, Hello) else message

    def receive(self, message: Series) -> None:
        if message.name in self._relayed:
            self._follower.take(message.name, of_message(message))

    def prices(self, now_s: float) -> tuple[float | None, float | None] | None:
        """For the log, which cannot tell from the tariff on file what a home with feeds pays."""
        if fed := self._feeds.keys() & PRICES:
            return self._live.known_prices(now_s, fed)
        return None

    def review(self, now_s: float) -> None:
        """Once a step, for the data that came with the home's file."""
        prices = forecast = None
        if sides := self._live.ended_prices(now_s):
            prices = (
                f"the home's file has no {' or '.join(sides)} price for the present, so the last"
                f" like day's stand in; see [feeds.{sides[0]}]"
            )
        if self._live.forecast_has_ended:
            forecast = "the recording that its forecast reads has ended, so it makes no plans"
        self._alarms.set("prices.ended", prices)
        self._alarms.set("forecast.ended", forecast)

    def _changed(self, name: str, series: Profile) -> None:
        self._live.take(name, series)
        values = series.values.astype("<f8").tobytes()
        kept = _digest(self._feeds[name]), series.start_s, series.step_s, values
        self._store.keep(f"feed.{name}", kept)


def _digest(feed: Feed) -> bytes:
    return hashlib.sha256(repr([getattr(feed, key) for key in sorted(_MEANING)]).encode()).digest()
