"""The coordinator as a service: a thin shell that gives its core a clock, a link and a disk.

It hands each message to the core, to the `Rounds` of control or to the `Bookkeeper`.
"""

import asyncio
import time
from collections.abc import Mapping
from types import MappingProxyType

from msgspec.structs import replace

from feederflex_coordinator.feeder import Feeder
from feederflex_coordinator.runtime.bookkeeper import Bookkeeper
from feederflex_coordinator.runtime.config import CoordinatorConfig
from feederflex_coordinator.runtime.gateway import Gateway
from feederflex_coordinator.runtime.learned import Learned
from feederflex_coordinator.runtime.overview import MemberView, Overview
from feederflex_coordinator.runtime.relay import Relay
from feederflex_coordinator.runtime.restart import start_core
from feederflex_coordinator.runtime.rounds import Rounds
from feederflex_coordinator.runtime.trial_log import TrialLog
from feederflex_coordinator.state.direction import PAUSED, Direction
from feederflex_coordinator.state.roster import roster_of
from feederflex_coordinator.strategies.base import Strategy
from feederflex_protocols.clock import Clock
from feederflex_protocols.journal import Event
from feederflex_protocols.keys import KeyPair
from feederflex_protocols.links.impairment import LinkFaults
from feederflex_protocols.links.secure import Server
from feederflex_protocols.messages import Alarm, Backlog, Hello, Proposal, Refusal, Report, Upstream
from feederflex_protocols.service.alarms import Alarms

# However fast the clock runs, a home may send this many messages in a step.
_MESSAGES_PER_STEP = 10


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
        self._trial_log = log
        self._clock, self.clock_is_set, speed = clock, not simulated, clock.speed
        clock.set(clock.now_s())  # from now on it jumps only in `move_clock`
        if simulated and (anchor := log.recall("clock")):
            self._set_clock(anchor[0] + (time.time() - anchor[1]) * anchor[2])
        self.alarms = Alarms(self._clock.now_s)
        self._home_alarms: dict[str, tuple[Alarm, ...]] = {}
        self._epoch, self._learned = log.next_epoch(), Learned(log)
        now_s, journal = self._clock.now_s(), self.alarms.journal
        self._core = start_core(feeder, strategy, journal, self._epoch, now_s, log.members())
        self._server = Server(endpoint, keys, self.note)
        rate = max(messages_per_s, _MESSAGES_PER_STEP * speed / feeder.step_s)
        self._gateway = Gateway(self._server, self._clock, rate, self.note, faults)
        self.twins = self._gateway.refuse_twins(feeder.command_lifetime_s)
        log.twin_us = round(1e6 * feeder.step_s / speed)
        self._books = Bookkeeper(log, journal, self._gateway)
        self._rounds = Rounds(
            feeder, strategy, self._core, self._gateway, clock, self.alarms, self._books.add_event
        )
        self._allowed: Mapping[str, str] | None = None
        self._opted_out: set[str] = set()
        self._orders = 0

    @property
    def feeder(self) -> Feeder:
        return self._rounds.feeder

    async def run(self) -> None:
        """Until it is cancelled."""
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._gateway.listen(self._take))
                tasks.create_task(self._rounds.run(self._keep_learned))
                tasks.create_task(self._books.run())
        finally:
            self._books.commit()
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
        self._rounds.change(feeder, strategy)
        self._core.change(roster_of(feeder), strategy)

    def direct(self, direction: Direction, orders: int) -> None:
        before, self._orders = self._core.direction, orders
        self._gateway.send(self._core.direct(direction))
        if before and before != direction:
            if before.mode != direction.mode:
                self._rounds.forget_requests()
                self.note("control.mode", detail=direction.mode or PAUSED)
            self._rounds.command()

    def now_s(self) -> float:
        return self._clock.now_s()

    def move_clock(self, by_s: float) -> None:
        """All that was timed by it moves too, so that no home seems lost."""
        self._clock.set(self._clock.now_s() + by_s)
        self._rounds.move_clock(by_s)
        for member in self._core.members.values():
            member.heard_s, member.commanded_s = member.heard_s + by_s, member.commanded_s + by_s
            member.probe = None

    def relay(self, config: CoordinatorConfig) -> Relay:
        return Relay(config, self._clock, lambda: self._core.members, self._gateway.send)

    def note(self, kind: str, household: str = "", detail: str = "") -> None:
        self._books.add_event(Event(self._clock.now_s(), kind, household, detail))

    def overview(self) -> Overview:
        """Call it in the event loop. It shares the frozen messages, and copies nothing large."""
        now_s, rounds, books = self._clock.now_s(), self._rounds, self._books
        lifetime_s, members = self.feeder.command_lifetime_s, self._core.members.items()
        views = {name: MemberView.of(each, now_s, lifetime_s) for name, each in members}
        return Overview(
            now_s,
            self._epoch,
            self._server.endpoint,
            self.feeder.network.households,
            MappingProxyType(views),
            rounds.count,
            rounds.last_solve_s,
            rounds.solving_for_s,
            MappingProxyType(dict(books.tally.counts)),
            MappingProxyType(dict(books.suspects.standing)),
            self.alarms.standing(),
            MappingProxyType({n: own for n in views if (own := self._home_alarms.get(n))}),
            self._core.direction,
            self._orders,
            frozenset(self._opted_out & (self._allowed or {}).keys()),
        )

    def _take(self, message: Upstream | Backlog) -> None:
        name, core = message.household, self._core
        if isinstance(message, Backlog):
            if name in core.members:
                self._books.add_readings(message)
            return
        if isinstance(message, Proposal):
            if core.accepts(self._clock.now_s(), message):
                self._rounds.add_proposal(message)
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
        if isinstance(message, Report):
            self._rounds.note_report(now_s, name)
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
            self._rounds.forget_home(name)
            self._gateway.send([(name, Refusal("not-joined", "its owner has opted out"))])
        return hello.opted_out

    def _set_clock(self, now_s: float) -> None:
        self._clock.set(now_s)
        self.clock_is_set = True
        self._trial_log.keep("clock", (now_s, time.time(), self._clock.speed))

    def _keep_learned(self, strategy: Strategy) -> None:
        self._learned.attend(strategy, self.feeder, (self._allowed or {}).values())
