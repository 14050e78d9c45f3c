"""The coordinator as a service: a thin shell that gives its core a clock, a link and a disk.

The strategy works in a thread, on copies of the members, and one job at a time. Everything else
happens in the event loop, so reports are heard and commands renewed however long a solve takes.
"""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import Callable, Mapping
from functools import partial
from types import MappingProxyType
from typing import TypeVar

from msgspec.structs import replace

from feederflex_coordinator.feeder import Feeder
from feederflex_coordinator.runtime.checks import check_outbox, checked_decision
from feederflex_coordinator.runtime.config import CoordinatorConfig
from feederflex_coordinator.runtime.events import Suspects
from feederflex_coordinator.runtime.gateway import Gateway
from feederflex_coordinator.runtime.learned import Learned
from feederflex_coordinator.runtime.overview import MemberView, Overview
from feederflex_coordinator.runtime.relay import Relay
from feederflex_coordinator.runtime.restart import start_core
from feederflex_coordinator.runtime.trial_log import TrialLog
from feederflex_coordinator.state.direction import PAUSED, Direction
from feederflex_coordinator.state.roster import roster_of
from feederflex_coordinator.strategies.base import Strategy
from feederflex_protocols.clock import Clock
from feederflex_protocols.journal import Event
from feederflex_protocols.keys import KeyPair
from feederflex_protocols.links.impairment import LinkFaults
from feederflex_protocols.links.secure import Server
from feederflex_protocols.messages import (
    Alarm,
    Backlog,
    Hello,
    Proposal,
    Receipt,
    Refusal,
    Report,
    Request,
    Upstream,
)
from feederflex_protocols.service.alarms import Alarms
from feederflex_protocols.service.running import in_thread
from feederflex_protocols.service.tally import Tally

T = TypeVar("T")
# Each commit waits for the disk, so readings are gathered for this long, in real seconds.
_COMMIT_EVERY_S = 0.25
# However fast the clock runs, a home may send this many messages in a step.
_MESSAGES_PER_STEP = 10
# In steps. A round waits this long for the reports that are missing, but is not closed without them
# sooner than the spacing after the last. With no report at all, rounds still come.
_PATIENCE, _SPACING, _UNPROMPTED = 0.2, 0.95, 1.5
_log = logging.getLogger(__name__)


class CoordinatorService:
    """With a `simulated` clock, the time is taken from the first report that is ever heard."""

    def __init__(
        self,
        feeder: Feeder,
        strategy: Strategy,
        log: TrialLog,
        endpoint: str,
        keys: KeyPair,
        *,
        clock: Clock,
        simulated: bool = False,
        messages_per_s: float = 20,
        faults: LinkFaults | None = None,
    ) -> None:
        self.feeder, self._strategy, self._trial_log = feeder, strategy, log
        self._clock, self.clock_is_set, speed = clock, not simulated, clock.speed
        clock.set(clock.now_s())  # from now on it jumps only in `move_clock`
        if simulated and (anchor := log.recall("clock")):
            self._set_clock(anchor[0] + (time.time() - anchor[1]) * anchor[2])
        self.alarms = Alarms(self._clock.now_s)
        self._home_alarms: dict[str, tuple[Alarm, ...]] = {}
        self._journal, self._tally, self._suspects = self.alarms.journal, Tally(_log), Suspects()
        self._epoch, self._learned = log.next_epoch(), Learned(log)
        now_s, members = self._clock.now_s(), log.members()
        self._core = start_core(feeder, strategy, self._journal, self._epoch, now_s, members)
        self._server = Server(endpoint, keys, self.note)
        rate = max(messages_per_s, _MESSAGES_PER_STEP * speed / feeder.step_s)
        self._gateway = Gateway(self._server, self._clock, rate, self.note, faults)
        self.twins = self._gateway.refuse_twins(feeder.command_lifetime_s)
        log.twin_us = round(1e6 * feeder.step_s / speed)
        self._allowed: Mapping[str, str] | None = None
        self._present: set[str] = set()
        self._opted_out: set[str] = set()
        self._awaited = set(self._core.members)
        self._news = asyncio.Event()
        self._proposals: dict[tuple[str, bool], Proposal] = {}
        self._receipts: dict[str, int] = {}
        self._requests: Mapping[str, Request] = {}
        self._decided_s = self._requested_s = -math.inf
        self._opened_s: float | None = None
        self._rounds, self._orders, self._last_solve_s = 0, 0, 0.0
        self._solving_since: float | None = None

    async def run(self) -> None:
        """Until it is cancelled."""
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._gateway.listen(self._take))
                tasks.create_task(self._control())
                tasks.create_task(self._keep_books())
        finally:
            self._commit()
            self._server.close()

    def allow(self, keys: Mapping[str, str]) -> None:
        """Replace the allow-list. A home that is no longer on it is no longer a member."""
        before, self._allowed = self._allowed, keys
        self._server.allow(keys)
        for name in self._core.members.keys() - keys.keys():
            del self._core.members[name]
            self._trial_log.remove_member(name)
        if before is not None:
            for name, _ in before.items() - keys.items():
                self.note("key.removed", name)
            for name, _ in keys.items() - before.items():
                self.note("key.added", name)

    def change(self, feeder: Feeder, strategy: Strategy) -> None:
        """What the last strategy is still working on is dropped."""
        self.feeder, self._strategy, self._proposals = feeder, strategy, {}
        self._core.change(roster_of(feeder), strategy)

    def direct(self, direction: Direction, orders: int) -> None:
        before, self._orders = self._core.direction, orders
        self._gateway.send(self._core.direct(direction))
        if before and before != direction:
            if before.mode != direction.mode:
                self._requests = {}
                self.note("control.mode", detail=direction.mode or PAUSED)
            self._command()

    def now_s(self) -> float:
        return self._clock.now_s()

    def move_clock(self, by_s: float) -> None:
        """All that was timed by it moves too, so that no home seems lost."""
        self._clock.set(self._clock.now_s() + by_s)
        self._decided_s, self._requested_s = self._decided_s + by_s, self._requested_s + by_s
        self._opened_s = self._opened_s and self._opened_s + by_s
        for member in self._core.members.values():
            member.heard_s, member.commanded_s = member.heard_s + by_s, member.commanded_s + by_s
            member.probe = None

    def relay(self, config: CoordinatorConfig) -> Relay:
        return Relay(config, self._clock, lambda: self._core.members, self._gateway.send)

    def note(self, kind: str, household: str = "", detail: str = "") -> None:
        self._record(Event(self._clock.now_s(), kind, household, detail))

    def overview(self) -> Overview:
        """Call it in the event loop. It shares the frozen messages, and copies nothing large."""
        now_s, since = self._clock.now_s(), self._solving_since
        lifetime_s, members = self.feeder.command_lifetime_s, self._core.members.items()
        views = {name: MemberView.of(each, now_s, lifetime_s) for name, each in members}
        return Overview(
            now_s,
            self._epoch,
            self._server.endpoint,
            self.feeder.network.households,
            MappingProxyType(views),
            self._rounds,
            self._last_solve_s,
            0.0 if since is None else time.monotonic() - since,
            MappingProxyType(dict(self._tally.counts)),
            MappingProxyType(dict(self._suspects.standing)),
            self.alarms.standing(),
            MappingProxyType({n: own for n in views if (own := self._home_alarms.get(n))}),
            self._core.direction,
            self._orders,
            frozenset(self._opted_out & (self._allowed or {}).keys()),
        )

    def _take(self, message: Upstream | Backlog) -> None:
        name, core = message.household, self._core
        if isinstance(message, Backlog):
            if name in core.members and self._trial_log.add_readings(message):
                self._receipts[name] = message.readings[-1].number
            return
        if isinstance(message, Proposal):
            if core.accepts(self._clock.now_s(), message):
                self._proposals[name, message.round > 0] = message
                self._news.set()
            return
        if isinstance(message, Hello) and self._leaves(message):
            return
        if isinstance(message, (Hello, Report)):
            self._home_alarms[name] = message.alarms
            message = replace(message, alarms=())
        if isinstance(message, Report) and not self.clock_is_set:
            self._set_clock(message.time_s)
        now_s = self._clock.now_s()
        self._gateway.send(core.receive(now_s, message))
        # A report that comes soon after a round is a straggler from it, and opens no new one.
        if isinstance(message, Report) and now_s >= self._decided_s + self.feeder.step_s / 2:
            self._awaited.discard(name)
            self._opened_s = self._opened_s or now_s
            self._news.set()
        elif isinstance(message, Hello) and name in core.members:
            self._trial_log.add_member(core.members[name].hello)

    def _leaves(self, hello: Hello) -> bool:
        """A home that has opted out is like one without an agent, and is not missed."""
        name = hello.household
        if hello.opted_out != (name in self._opted_out):
            self._opted_out ^= {name}
            self.note("member.opted-out" if hello.opted_out else "member.opted-in", name)
        if hello.opted_out:
            if self._core.members.pop(name, None):
                self._trial_log.remove_member(name)
            self._present.discard(name)
            self._awaited.discard(name)
            self._gateway.send([(name, Refusal("not-joined", "its owner has opted out"))])
        return hello.opted_out

    def _set_clock(self, now_s: float) -> None:
        self._clock.set(now_s)
        self.clock_is_set = True
        self._trial_log.keep("clock", (now_s, time.time(), self._clock.speed))

    async def _control(self) -> None:
        """Decides once a step: as soon as the watched homes have reported, or else without them.

        Rounds thereby fall in step with the homes, whatever the difference between the clocks.
        """
        clock = self._clock
        while True:
            self._news.clear()
            now_s = clock.now_s()
            due_s = self._round_due_s(now_s)
            if now_s >= due_s:
                await self._decide(now_s)
            elif self._proposals:
                proposals, self._proposals = list(self._proposals.values()), {}
                await self._work(partial(self._negotiate, now_s, proposals))
            else:
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(clock.real_s_until(due_s)):
                        await self._news.wait()

    def _round_due_s(self, now_s: float) -> float:
        step_s = self.feeder.step_s
        if self._opened_s is None:
            return (self._decided_s if self._rounds else now_s) + _UNPROMPTED * step_s
        if not self._awaited:
            return self._opened_s
        return max(self._opened_s + _PATIENCE * step_s, self._decided_s + _SPACING * step_s)

    async def _decide(self, now_s: float) -> None:
        present = self._core.copied(self._core.present(now_s))
        for name in sorted(present.keys() ^ self._present):
            self.note("member.joined" if name in present else "member.silent", name)
        self._present, self._opened_s, self._decided_s = set(present), None, now_s
        self._awaited = set(filter(self._core.watches, present))
        strategy = self._strategy
        self._learned.attend(strategy, self.feeder, (self._allowed or {}).values())
        requests = await self._work(partial(checked_decision, strategy, now_s, present))
        if strategy is not self._strategy:
            return
        if requests is not None:
            self.alarms.clear("strategy.failed")
        self._requests, self._requested_s = requests or {}, now_s
        self._rounds += 1
        self._command()

    def _negotiate(self, now_s: float, proposals: list[Proposal]) -> None:
        for proposal in proposals:
            self._strategy.receive(now_s, proposal)
        check_outbox(self._strategy)

    async def _work(self, job: Callable[[], T]) -> T | None:
        """Renews the commands each step until the job is done. A job that fails asks nothing."""
        self._solving_since = began = time.monotonic()
        result, heartbeat_s = in_thread(job), self.feeder.step_s / self._clock.speed
        while not (await asyncio.wait([result], timeout=heartbeat_s))[0]:
            self._command()
        self._solving_since, self._last_solve_s = None, time.monotonic() - began
        for event in self._strategy.journal.take():
            self._record(event)
        if error := result.exception():
            again = "strategy.failed" in self.alarms
            if not again:
                _log.error("strategy.traceback", exc_info=error)
            self.note("strategy.failed", detail=repr(error))
            text = f"it failed with {error!r:.200}, so the homes are asked for nothing"
            self.alarms.raise_("strategy.failed", text, critical=again)
            self._strategy.outbox = []
            return None
        self._gateway.send(self._core.take_outbox())
        return result.result()

    def _command(self) -> None:
        """Requests that are older than a command may be give way to the homes' own choices."""
        now_s = self._clock.now_s()
        fresh = now_s - self._requested_s < self.feeder.command_lifetime_s
        present = self._core.present(now_s)
        self._gateway.send(self._core.command(now_s, present, self._requests if fresh else {}))

    async def _keep_books(self) -> None:
        while True:
            await asyncio.sleep(_COMMIT_EVERY_S)
            self._commit()

    def _commit(self) -> None:
        """A receipt leaves only once its readings are on the disk."""
        for event in self._journal.take():
            self._record(event)
        server = self._server
        for name, count in server.messages.items():
            self._trial_log.add_traffic(name, count, server.bytes[name])
        server.messages.clear()
        server.bytes.clear()
        receipts, self._receipts = self._receipts if self._trial_log.commit() else {}, {}
        self._gateway.send((name, Receipt(number)) for name, number in receipts.items())

    def _record(self, event: Event) -> None:
        self._suspects.add(event)
        if self._tally.add(event):
            self._trial_log.add_event(event)
