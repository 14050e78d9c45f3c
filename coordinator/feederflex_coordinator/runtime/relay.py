"""Passes the coordinator's feeds on to the homes that ask for them in their `Hello`.

No other home is sent one, so an agent that does not know the message never meets it.
"""

import asyncio
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from feederflex_coordinator.runtime.config import CoordinatorConfig
from feederflex_coordinator.state.members import Member
from feederflex_physics.profile import Profile
from feederflex_protocols.clock import Clock
from feederflex_protocols.feeds.follower import FeedFollower
from feederflex_protocols.feeds.series import as_message
from feederflex_protocols.messages import Hello, Series
from feederflex_protocols.service.alarms import current_alarms

# Nothing acknowledges a series, so it is sent again this often, in case it was lost.
REPEAT_S = 900.0
_LOOK_S, _LEAST_REAL_S = 5.0, 0.05


class _Sent(NamedTuple):
    hello: Hello
    series: Profile
    at_s: float


class Relay:
    """A home that has started again has a new `Hello`, and so is sent everything again."""

    def __init__(
        self,
        config: CoordinatorConfig,
        clock: Clock,
        members: Callable[[], Mapping[str, Member]],
        send: Callable[[Iterable[tuple[str, Series]]], None],
    ) -> None:
        self._feeds, self._clock = config.feeds.given(), clock
        self._members, self._send = members, send
        self._sent: dict[tuple[str, str], _Sent] = {}
        self._follower = FeedFollower(
            self._feeds, config.mqtt, clock, current_alarms(), lambda *_: self._pass_on()
        )

    async def run(self) -> None:
        """Until it is cancelled, if there is any feed."""
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._follower.run())
            while self._feeds:
                await asyncio.sleep(max(_LOOK_S / self._clock.speed, _LEAST_REAL_S))
                self._pass_on()

    def _pass_on(self) -> None:
        now_s, before, self._sent = self._clock.now_s(), self._sent, {}
        for name, series in self._follower.series.items():
            due = []
            for home, member in self._members().items():
                if name not in (hello := member.hello).feeds:
                    continue
                last = before.get((home, name))
                same = last and last.hello is hello and last.series is series
                if not (last and same and abs(now_s - last.at_s) < REPEAT_S):
                    last = _Sent(hello, series, now_s)
                    due.append(home)
                self._sent[home, name] = last
            if due:
                message = as_message(name, series, now_s)
                self._send((home, message) for home in due)
