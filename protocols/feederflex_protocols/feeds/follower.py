"""Follows a service's feeds, and raises an alarm for each that fails or runs out.

Reading and parsing happen in threads, so no feed can hold up control. A feed that fails changes
nothing: what was known before still holds.
"""

import asyncio
import math
import re
import time
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

from feederflex_physics.errors import InputError
from feederflex_physics.profile import Profile
from feederflex_physics.wall_clock import HOUR_S
from feederflex_protocols.clock import Clock
from feederflex_protocols.feeds import fetching
from feederflex_protocols.feeds.parsing import MAX_BYTES, parse_feed
from feederflex_protocols.feeds.series import Intervals, in_slots, known_until_s, merged
from feederflex_protocols.feeds.settings import PRICES, Feed
from feederflex_protocols.files.instants import utc_text
from feederflex_protocols.files.private import read_secret
from feederflex_protocols.links.broker import Broker
from feederflex_protocols.links.mqtt import Arrival, Session
from feederflex_protocols.service.alarms import Alarms
from feederflex_protocols.service.running import in_thread

# On the service's clock: how often a file is looked at, and a URL that has failed is tried again.
_LOOK_S, _RETRY_S = 10.0, 300.0
# In real seconds: the least time between two looks, and how long a feed has to give its first data.
_LEAST_S, GRACE_S = 0.05, 10.0


class FeedFollower:
    """`series` is what is known of each feed. `on_change` is told when one has changed."""

    def __init__(
        self,
        feeds: Mapping[str, Feed],
        broker: Broker | None,
        clock: Clock,
        alarms: Alarms,
        on_change: Callable[[str, Profile], None],
    ) -> None:
        self.series: dict[str, Profile] = {}
        self._feeds, self._clock, self._alarms, self._on_change = feeds, clock, alarms, on_change
        self._tokens = read_tokens(feeds)
        self._latest: dict[str, Intervals] = {}
        self._slotted_s, self._began = -math.inf, time.monotonic()
        self._jobs: dict[str, asyncio.Future[Intervals | None]] = {}
        self._versions: dict[str, tuple[int, ...]] = {}
        self._payloads: dict[str, bytes] = {}
        self._session = None
        if broker and (topics := {feed.topic for feed in feeds.values() if feed.topic}):
            self._session = Session(broker, topics, self._arrived, max_bytes=MAX_BYTES + 1)

    async def run(self) -> None:
        """Until it is cancelled, if there is any feed."""
        self._began = time.monotonic()
        async with asyncio.TaskGroup() as tasks:
            if self._session:
                tasks.create_task(self._session.run())
            for name, feed in self._feeds.items():
                if not feed.relayed:
                    tasks.create_task(self._follow(name, feed))
            while self._feeds:
                await self._sleep(_LOOK_S)
                self.review()

    def take(self, name: str, intervals: Intervals) -> None:
        """Before the feed's scale and surcharge. A series that was not asked for is ignored."""
        if feed := self._feeds.get(name):
            values = intervals.values * feed.scale + feed.surcharge
            self._latest[name] = intervals._replace(values=values)
            self._slot(name)

    def review(self) -> None:
        """Moves on through long files, and says which feeds do not reach far enough ahead."""
        now_s = self._clock.now_s()
        if abs(now_s - self._slotted_s) > HOUR_S:
            self._slotted_s = now_s
            for name in self._latest:
                self._slot(name)
        if self._session:
            self._alarms.set("feeds.broker", self._session.problem)
        for name, feed in self._feeds.items():
            if name in self.series or time.monotonic() - self._began > GRACE_S:
                self._judge(name, feed, now_s)

    def _judge(self, name: str, feed: Feed, now_s: float) -> None:
        until_s, missing, late = known_until_s(self.series.get(name), now_s), None, None
        what = f"{name} price" if name in PRICES else f"{name} forecast"
        if until_s <= now_s:
            stand_in = "the last like day" if name in self.series else "the tariff"
            stand_in = stand_in if name in PRICES else "the home's own forecast"
            missing = f"{feed.origin} has given no {what} for the present; {stand_in} stands in"
        elif until_s < now_s + feed.ahead_hours * HOUR_S:
            late = f"the {what} from {feed.origin} ends at {utc_text(until_s)}"
        self._alarms.set(f"feed.{name}.missing", missing)
        self._alarms.set(f"feed.{name}.late", late)

    def _slot(self, name: str) -> None:
        now_s, old = self._clock.now_s(), self.series.get(name)
        new = in_slots(self._latest[name], now_s)
        if new and (new := merged(old, new, now_s)) is not old:
            self.series[name] = new
            self._on_change(name, new)

    async def _follow(self, name: str, feed: Feed) -> None:
        while True:
            pause_s = 60 * feed.every_minutes if feed.url else _LOOK_S
            try:
                if (intervals := await self._fetch(name, feed)) is not None:
                    self.take(name, intervals)
                    self._alarms.clear(f"feed.{name}.failed")
            except Exception as error:  # noqa: BLE001 - no data may end the service
                self._alarms.raise_(f"feed.{name}.failed", f"{feed.origin}: {error}")
                pause_s = min(pause_s, _RETRY_S)
            await self._sleep(pause_s)

    async def _fetch(self, name: str, feed: Feed) -> Intervals | None:
        """A thread that hangs is waited for again, so that threads cannot pile up."""
        if name not in self._jobs:
            if feed.topic and name not in self._payloads:
                return None
            payload = self._payloads.pop(name, b"")
            self._jobs[name] = in_thread(partial(self._read, name, feed, payload))
        if not (await asyncio.wait([self._jobs[name]], timeout=fetching.TIMEOUT_S))[0]:
            raise ValueError(f"no answer within {fetching.TIMEOUT_S:g} s")
        return self._jobs.pop(name).result()

    def _read(self, name: str, feed: Feed, data: bytes) -> Intervals | None:
        """`None` for a file that has not changed, or that is being written."""
        if feed.url:
            data = fetching.download(feed.url, self._tokens.get(name))
        elif feed.file:
            seen, version = self._versions.pop(name, None), fetching.file_version(feed.file)
            data = b"" if version == seen else fetching.read_file(feed.file)
            self._versions[name] = version
            if version == seen or version != fetching.file_version(feed.file):
                return None
        return parse_feed(data, name, feed)

    def _arrived(self, arrival: Arrival) -> None:
        """A retained message will do, since its values carry their own times."""
        for name, feed in self._feeds.items():
            if feed.topic == arrival.topic:
                self._payloads[name] = arrival.payload

    async def _sleep(self, clock_s: float) -> None:
        await asyncio.sleep(max(clock_s / self._clock.speed, _LEAST_S))


def read_tokens(feeds: Mapping[str, Feed]) -> dict[str, str]:
    return {name: _token(feed.token_file) for name, feed in feeds.items() if feed.token_file}


def _token(path: Path) -> str:
    if not re.fullmatch("[!-~]+", token := read_secret(path)):
        raise InputError(f"{path}: should hold one token, with no spaces")
    return token
