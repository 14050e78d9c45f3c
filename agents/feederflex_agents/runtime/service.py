"""An agent as a service: a thin shell that gives its core a clock, a device, a link and a disk.

It never waits for the coordinator. Whatever changes the core is on disk before the device acts.
"""

import asyncio
import logging
import math
from collections.abc import Callable
from typing import Any

from feederflex_agents.core import HouseholdCore
from feederflex_agents.device import Device, Measurement
from feederflex_agents.runtime.feeds import HomeFeeds
from feederflex_agents.runtime.opt_out import OptOut
from feederflex_agents.runtime.safe_core import SafeCore
from feederflex_agents.runtime.safe_device import SafeDevice
from feederflex_agents.runtime.store import AgentStore
from feederflex_agents.runtime.uplink import Uplink
from feederflex_protocols.clock import Clock
from feederflex_protocols.journal import Event, Journal
from feederflex_protocols.links.secure import Client
from feederflex_protocols.links.twins import DUPLICATE
from feederflex_protocols.messages import MAX_EVENTS, Downstream, Offer, Refusal, Upstream, Welcome
from feederflex_protocols.service.alarms import current_alarms
from feederflex_protocols.service.tally import Tally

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
        self._store, self._clock = store, clock
        self._feeds, self._opt_out, self._sharing = feeds, opt_out, share_readings
        self.alarms = current_alarms()
        self._journal, self._tally = self.alarms.journal, Tally(_log)
        self._agent = SafeCore(make_core, self.alarms, getattr(device, "measures_load", False))
        self._home = self._agent.core.home
        self._device = SafeDevice(device, self._home, self.alarms, clock)
        self._uplink = Uplink(link, self._home, store, feeds, clock) if link else None
        self._step_start_s = -math.inf
        self._unlogged: list[Event] = []
        self._writing = asyncio.Lock()
        self._overflowing = self._is_copy = False

    async def run(self) -> None:
        """Until it is cancelled."""
        try:
            await self._device.open()
            self._step_start_s = self._store.recall("step_start_s") or -math.inf
            self._restore(self._clock.step_start_s(self._home.step_s))
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._keep_time())
                tasks.create_task(self._opt_out.on_change(self._act))
                if self._uplink:
                    tasks.create_task(self._uplink.run(self._receive, self._may_deliver))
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
            "refusal": self._uplink and self._uplink.refusal,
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
        messages: list[Upstream]
        read = None if self._opt_out.stands else await self._device.read(now_s)
        if self._opt_out.stands:  # which the owner may have chosen during the reading
            read, messages = None, [self._opt_out.stamped(self._agent.core.hello())]
        else:
            messages = self._agent.observe(now_s, read, self._device.cause)
        self._feeds.review(now_s)
        measured = None if self._is_copy else self._agent.measured
        if measured and self._sharing and read is not None and now_s > self._step_start_s:
            self._record(now_s, measured)
        self._step_start_s = now_s
        self._store.keep("step_start_s", now_s)
        self._save()
        self._store.review(self.alarms)
        if self._uplink:
            if now_s >= self._agent.core.command_expires_s:
                self._uplink.redial_if_silent(now_s)
            self._uplink.post(messages)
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

    async def _receive(self, message: Downstream) -> None:
        assert self._uplink is not None
        await self._heed(message)
        # All rounds of a negotiation plan from the start of the step.
        is_offer = isinstance(message, Offer) and self._agent.measured
        now_s = self._step_start_s if is_offer else self._clock.now_s()
        answers = self._agent.receive(now_s, message)
        if not self._opt_out.stands:
            await self._uplink.send(answers)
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

    def _may_deliver(self) -> bool:
        return self._sharing and self._agent.core.joined and not self._opt_out.stands

    def _save(self) -> None:
        self._store.keep_core(self._agent.save())
        self._store.commit()

    def _take_events(self) -> None:
        for event in self._journal.take():
            if self._tally.add(event) and len(self._unlogged) < MAX_EVENTS:
                self._unlogged.append(event)
