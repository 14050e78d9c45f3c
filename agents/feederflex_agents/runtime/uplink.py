"""An agent's link to the coordinator: what goes out and when, and whether the link still works.

Readings, receipts and relayed feeds are dealt with here. All other messages are for the core.
"""

import asyncio
import time
from collections.abc import Awaitable, Callable, Sequence

from msgspec.structs import replace

from feederflex_agents.household import Household
from feederflex_agents.runtime.feeds import HomeFeeds
from feederflex_agents.runtime.store import AgentStore
from feederflex_protocols.clock import Clock
from feederflex_protocols.codec import ProtocolError, decode_downstream, encode
from feederflex_protocols.links.secure import Client
from feederflex_protocols.messages import (
    Backlog,
    Command,
    Downstream,
    Envelope,
    Hello,
    Receipt,
    Report,
    Series,
    Upstream,
)
from feederflex_protocols.service.alarms import current_alarms

# However fast the clock runs, a connection gets this long for its handshake.
_LEAST_PATIENCE_S = 1.0


class Uplink:
    """`refusal` says why the coordinator turns its key away, if it does."""

    def __init__(
        self, link: Client, home: Household, store: AgentStore, feeds: HomeFeeds, clock: Clock
    ) -> None:
        self._link, self._home, self._store = link, home, store
        self._feeds, self._clock, self._alarms = feeds, clock, current_alarms()
        self._outbox: Sequence[Upstream] = ()
        self._posted = asyncio.Event()
        self._heard_at = time.monotonic()
        self.refusal: str | None = None

    async def run(
        self, take: Callable[[Downstream], Awaitable[None]], may_deliver: Callable[[], bool]
    ) -> None:
        """Until it is cancelled. The stored readings leave only while it `may_deliver` them."""
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._listen(take, may_deliver))
            tasks.create_task(self._speak(may_deliver))

    def post(self, messages: Sequence[Upstream]) -> None:
        """A step's messages. Only the latest wait for a connection."""
        self._outbox = messages
        self._posted.set()

    async def send(self, messages: Sequence[Upstream]) -> None:
        alarms = self._alarms.for_message()
        for message in map(self._feeds.with_requests, messages):
            carries = alarms and isinstance(message, (Hello, Report))
            await self._link.send(encode(replace(message, alarms=alarms) if carries else message))

    def redial_if_silent(self, now_s: float) -> None:
        """A home with no command reports every step, so a step of silence means a dead link."""
        patience_s = max(1.5 * self._home.step_s / self._clock.speed, _LEAST_PATIENCE_S)
        if time.monotonic() - self._heard_at > patience_s:
            self._heard_at = time.monotonic()
            refusal = self._link.redial()
            if refusal and refusal != self.refusal:
                self._alarms.journal.note(now_s, "refused.key", self._home.name, refusal)
            self.refusal = refusal
            self._alarms.set("link.refused", refusal, critical=True)

    async def _listen(
        self, take: Callable[[Downstream], Awaitable[None]], may_deliver: Callable[[], bool]
    ) -> None:
        while True:
            data = await self._link.receive()
            self._heard_at, self.refusal = time.monotonic(), None
            self._alarms.clear("link.refused")
            try:
                message = decode_downstream(data)
                _require_phases(message, len(self._home.installation.phases))
            except ProtocolError as error:
                self._alarms.journal.note(self._clock.now_s(), "message.invalid", "", str(error))
                continue
            if isinstance(message, Receipt):
                if self._store.delivered(message.number) and may_deliver():
                    await self._deliver()
                self._store.commit()
            elif isinstance(message, Series):
                self._feeds.receive(message)
            else:
                await take(message)

    async def _speak(self, may_deliver: Callable[[], bool]) -> None:
        while True:
            await self._posted.wait()
            await self._link.connected()
            self._posted.clear()
            messages, self._outbox = self._outbox, ()
            await self.send(messages)
            if may_deliver():
                await self._deliver()

    async def _deliver(self) -> None:
        if readings := self._store.oldest():
            await self._link.send(encode(Backlog(self._home.name, readings)))


def _require_phases(message: Downstream | Receipt | Series, phases: int) -> None:
    """The codec cannot know how many entries a per-phase field should have."""
    lengths = set()
    if isinstance(message, Command):
        lengths = {len(x) for x in (message.request.shift_kw, message.request.battery_kvar) if x}
    elif isinstance(message, Envelope):
        lengths = {len(message.import_kw)}
    if lengths - {phases}:
        raise ProtocolError(f"per-phase fields should have {phases} entries")
