"""An agent as a service: a thin shell that gives its core a clock, a device, a link and a disk.

It never waits for the coordinator. Whatever changes the core is on disk before the device acts.
"""

import asyncio
import logging
import math
import time
from collections.abc import Callable, Sequence
from typing import Any

from msgspec.structs import replace

from feederflex_agents.core import HouseholdCore
from feederflex_agents.device import Device, Measurement
from feederflex_agents.runtime.feeds import HomeFeeds
from feederflex_agents.runtime.opt_out import OptOut
from feederflex_agents.runtime.safe_core import SafeCore
from feederflex_agents.runtime.safe_device import SafeDevice
from feederflex_agents.runtime.store import AgentStore
from feederflex_protocols.clock import Clock
from feederflex_protocols.codec import ProtocolError, decode_downstream, encode
from feederflex_protocols.journal import Event, Journal
from feederflex_protocols.links.secure import Client
from feederflex_protocols.links.twins import DUPLICATE
from feederflex_protocols.messages import (
    MAX_EVENTS,
    Backlog,
    Command,
    Downstream,
    Envelope,
    Hello,
    Offer,
    Receipt,
    Refusal,
    Report,
    Series,
    Upstream,
    Welcome,
)
from feederflex_protocols.service.alarms import current_alarms
from feederflex_protocols.service.tally import Tally

# However fast the clock runs, a connection gets this long for its handshake.
_LEAST_PATIENCE_S = 1.0
_log = logging.getLogger(__name__)


class AgentService:
    """`link` is `None` in a mode without a coordinator."""

    def __init__(
        self,
        make_core: Callable[[Journal], HouseholdCore],
        device: Device,
        link: Client | None,
        store: AgentStore,
        clock: Clock,
        feeds: HomeFeeds,
        opt_out: OptOut,
        share_readings: bool = True,
    ) -> None:
        self._link, self._store, self._clock = link, store, clock
        self._feeds, self._opt_out, self._sharing = feeds, opt_out, share_readings
        self.alarms = current_alarms()
        self._journal, self._tally = self.alarms.journal, Tally(_log)
        self._agent = SafeCore(make_core, self.alarms, getattr(device, "measures_load", False))
        self._home = self._agent.core.home
        self._device = SafeDevice(device, self._home, self.alarms, clock)
        self._step_start_s = -math.inf
        self._unlogged: list[Event] = []
        self._outbox: list[Upstream] = []
        self._to_send = asyncio.Event()
        self._writing = asyncio.Lock()
        self._heard_at = time.monotonic()
        self._overflowing = self._is_copy = False
        self._refusal: str | None = None

    async def run(self) -> None:
        """Until it is cancelled."""
        try:
            await self._device.open()
            self._step_start_s = self._store.recall("step_start_s") or -math.inf
            self._restore(self._clock.step_start_s(self._home.step_s))
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._keep_time())
                tasks.create_task(self._opt_out.on_change(self._act))
                if self._link:
                    tasks.create_task(self._listen(self._link))
                    tasks.create_task(self._speak(self._link))
        finally:
            await self._device.close()

    def status(self) -> dict[str, Any]:
        core, now_s = self._agent.core, self._clock.now_s()
        if self._opt_out.stands:
            control = "opted out"
        elif self._agent.measured is None:
            control = "waiting for the device"
        elif not self._controls(now_s):
            control = "released"
        else:
            control = "commanded" if now_s < core.command_expires_s else "local"
        return {
            "household": self._home.name,
            "time_s": now_s,
            "control": control,
            "joined": core.joined,
            "refusal": self._refusal,
            "meter_bridged": self._agent.guard.bridged,
            "battery_kw": self._agent.setpoint.battery_kw if self._controls(now_s) else 0.0,
            **(core.directions.status(now_s) if core.directions else {}),
            "readings_waiting": self._store.waiting,
            "events": dict(self._tally.counts),
        }

    def _controls(self, now_s: float) -> bool:
        return self._agent.in_control and not (self._is_copy or self._agent.core.releases(now_s))

    def _restore(self, now_s: float) -> None:
        if set_back := now_s < self._step_start_s:
            self._step_start_s = -math.inf
        self._agent.restore(now_s, self._store.recall_core(), set_back)

    async def _keep_time(self) -> None:
        clock, step_s = self._clock, self._home.step_s
        while True:
            now_s = clock.step_start_s(step_s)
            if now_s + step_s < self._step_start_s:  # less than this is simply waited out
                self._restore(now_s)
            # After a restart within a step, that step is taken up again, but not recorded again.
            again = now_s == self._step_start_s and not self._agent.measured
            if now_s > self._step_start_s or again:
                await self._step(now_s)
            else:
                await self._act()
            due_s = min(now_s, clock.now_s()) + step_s  # it may have been set back meanwhile
            expires_s = self._agent.core.command_expires_s
            await clock.sleep_until(expires_s if clock.now_s() < expires_s < due_s else due_s)

    async def _step(self, now_s: float) -> None:
        if self._opt_out.stands:
            read, self._outbox = None, [replace(self._agent.core.hello(), opted_out=True)]
        else:
            read = await self._device.read(now_s)
            self._outbox = self._agent.observe(now_s, read, self._device.cause)
        self._feeds.review(now_s)
        measured = None if self._is_copy else self._agent.measured
        if measured and self._sharing and read is not None and now_s > self._step_start_s:
            self._record(now_s, measured)
        self._step_start_s = now_s
        self._store.keep("step_start_s", now_s)
        self._save()
        self._store.review(self.alarms)
        self._watch_link(now_s)
        self._to_send.set()
        await self._act()

    def _record(self, now_s: float, measured: Measurement) -> None:
        self._take_events()
        flags = self._agent.core.in_fallback, self._agent.guard.bridged
        dropped = self._store.add(
            now_s, measured, *flags, self._unlogged, self._feeds.prices(now_s)
        )
        self._unlogged = []
        if dropped and not self._overflowing:
            self._journal.note(now_s, "store.full", self._home.name, "the oldest readings give way")
        self._overflowing = bool(dropped)
        self.alarms.set("store.full", "undelivered readings are being lost" if dropped else None)

    async def _act(self) -> None:
        async with self._writing:
            now_s = self._clock.now_s()
            if self._opt_out.stands:
                self._agent.stand_aside()
            setpoint = self._agent.act(now_s)
            if self._controls(now_s):
                await self._device.write(now_s, setpoint, self._agent.core.in_fallback)
            elif not self._is_copy:
                await self._device.release(now_s)
        self._take_events()

    async def _listen(self, link: Client) -> None:
        while True:
            data = await link.receive()
            self._heard_at, self._refusal = time.monotonic(), None
            self.alarms.clear("link.refused")
            try:
                message = decode_downstream(data)
                _require_phases(message, len(self._home.installation.phases))
            except ProtocolError as error:
                self._journal.note(self._clock.now_s(), "message.invalid", "", str(error))
                self._take_events()
                continue
            if isinstance(message, Receipt):
                if self._store.delivered(message.number):
                    await self._deliver(link)
                self._store.commit()
                continue
            if isinstance(message, Series):
                self._feeds.receive(message)
                continue
            await self._heed(message)
            # All rounds of a negotiation plan from the start of the step.
            is_offer = isinstance(message, Offer) and self._agent.measured
            now_s = self._step_start_s if is_offer else self._clock.now_s()
            await self._send(link, self._agent.receive(now_s, message))
            self._save()
            await self._act()

    async def _heed(self, message: Downstream) -> None:
        """A copy lets go of the devices just once, since the original may be driving the same."""
        if isinstance(message, Welcome):
            self.alarms.clear("join.refused")
            self._is_copy = False
        elif isinstance(message, Refusal) and message.reason != "not-joined":
            self.alarms.raise_("join.refused", message.detail or message.reason, critical=True)
            was_copy, self._is_copy = self._is_copy, message.detail == DUPLICATE
            if self._is_copy and not was_copy:
                async with self._writing:
                    await self._device.release(self._clock.now_s())

    async def _speak(self, link: Client) -> None:
        """Only the latest step's messages wait for a connection."""
        while True:
            await self._to_send.wait()
            await link.connected()
            self._to_send.clear()
            messages, self._outbox = self._outbox, []
            await self._send(link, messages)
            if self._agent.core.joined:
                await self._deliver(link)

    async def _send(self, link: Client, messages: Sequence[Upstream]) -> None:
        alarms = self.alarms.for_message()
        for message in map(self._feeds.with_requests, messages):
            carries = alarms and isinstance(message, (Hello, Report))
            await link.send(encode(replace(message, alarms=alarms) if carries else message))

    async def _deliver(self, link: Client) -> None:
        if self._sharing and not self._opt_out.stands and (readings := self._store.oldest()):
            await link.send(encode(Backlog(self._home.name, readings)))

    def _watch_link(self, now_s: float) -> None:
        """A home with no command reports every step, so a step of silence means a dead link."""
        patience_s = max(1.5 * self._home.step_s / self._clock.speed, _LEAST_PATIENCE_S)
        silent = time.monotonic() - self._heard_at > patience_s
        if self._link and silent and now_s >= self._agent.core.command_expires_s:
            self._heard_at = time.monotonic()
            refusal = self._link.redial()
            if refusal and refusal != self._refusal:
                self._journal.note(now_s, "refused.key", self._home.name, refusal)
            self._refusal = refusal
            self.alarms.set("link.refused", refusal, critical=True)

    def _save(self) -> None:
        self._store.keep_core(self._agent.save())
        self._store.commit()

    def _take_events(self) -> None:
        for event in self._journal.take():
            if self._tally.add(event) and len(self._unlogged) < MAX_EVENTS:
                self._unlogged.append(event)


def _require_phases(message: Downstream | Receipt | Series, phases: int) -> None:
    """The codec cannot know how many entries a per-phase field should have."""
    lengths = set()
    if isinstance(message, Command):
        lengths = {len(x) for x in (message.request.shift_kw, message.request.battery_kvar) if x}
    elif isinstance(message, Envelope):
        lengths = {len(message.import_kw)}
    if lengths - {phases}:
        raise ProtocolError(f"per-phase fields should have {phases} entries")
