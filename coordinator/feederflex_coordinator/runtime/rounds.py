"""A coordinator's rounds of control: when each is due, and the strategy's work in it.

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
from typing import TypeVar

from feederflex_coordinator.core import CoordinatorCore
from feederflex_coordinator.feeder import Feeder
from feederflex_coordinator.runtime.checks import check_outbox, checked_decision
from feederflex_coordinator.runtime.gateway import Gateway
from feederflex_coordinator.strategies.base import Strategy
from feederflex_protocols.clock import Clock
from feederflex_protocols.journal import Event
from feederflex_protocols.messages import Proposal, Request
from feederflex_protocols.service.alarms import Alarms
from feederflex_protocols.service.running import in_thread

T = TypeVar("T")
# In steps. A round waits this long for the reports that are missing, but is not closed without them
# sooner than the spacing after the last. With no report at all, rounds still come.
_PATIENCE, _SPACING, _UNPROMPTED = 0.2, 0.95, 1.5
_log = logging.getLogger(__name__)


class Rounds:
    """`count` of them are done. Durations of solves are in real seconds."""

    def __init__(
        self,
        feeder: Feeder,
        strategy: Strategy,
        core: CoordinatorCore,
        gateway: Gateway,
        clock: Clock,
        alarms: Alarms,
        record: Callable[[Event], None],
    ) -> None:
        self.feeder, self._strategy, self._core = feeder, strategy, core
        self._gateway, self._clock, self._alarms, self._record = gateway, clock, alarms, record
        self._present: set[str] = set()
        self._awaited = set(core.members)
        self._news = asyncio.Event()
        self._proposals: dict[tuple[str, bool], Proposal] = {}
        self._requests: Mapping[str, Request] = {}
        self._decided_s = self._requested_s = -math.inf
        self._opened_s: float | None = None
        self._solving_since: float | None = None
        self.count, self.last_solve_s = 0, 0.0

    async def run(self, before_each: Callable[[Strategy], None]) -> None:
        """Decides once a step: as soon as the watched homes have reported, or else without them.

        Rounds thereby fall in step with the homes, whatever the difference between the clocks.
        """
        clock = self._clock
        while True:
            self._news.clear()
            now_s = clock.now_s()
            due_s = self._due_s(now_s)
            if now_s >= due_s:
                before_each(self._strategy)
                await self._decide(now_s)
            elif self._proposals:
                proposals, self._proposals = list(self._proposals.values()), {}
                await self._work(partial(_negotiate, self._strategy, now_s, proposals))
            else:
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(clock.real_s_until(due_s)):
                        await self._news.wait()

    @property
    def solving_for_s(self) -> float:
        return 0.0 if self._solving_since is None else time.monotonic() - self._solving_since

    def change(self, feeder: Feeder, strategy: Strategy) -> None:
        self.feeder, self._strategy, self._proposals = feeder, strategy, {}

    def move_clock(self, by_s: float) -> None:
        self._decided_s, self._requested_s = self._decided_s + by_s, self._requested_s + by_s
        self._opened_s = self._opened_s and self._opened_s + by_s

    def note_report(self, now_s: float, name: str) -> None:
        """One that comes soon after a round is a straggler from it, and opens no new one."""
        if now_s >= self._decided_s + self.feeder.step_s / 2:
            self._awaited.discard(name)
            self._opened_s = self._opened_s or now_s
            self._news.set()

    def add_proposal(self, proposal: Proposal) -> None:
        self._proposals[proposal.household, proposal.round > 0] = proposal
        self._news.set()

    def forget_home(self, name: str) -> None:
        """It is neither awaited nor missed."""
        self._present.discard(name)
        self._awaited.discard(name)

    def forget_requests(self) -> None:
        self._requests = {}

    def command(self) -> None:
        """Requests that are older than a command may be give way to the homes' own choices."""
        now_s = self._clock.now_s()
        fresh = now_s - self._requested_s < self.feeder.command_lifetime_s
        present = self._core.present(now_s)
        self._gateway.send(self._core.command(now_s, present, self._requests if fresh else {}))

    def _due_s(self, now_s: float) -> float:
        step_s = self.feeder.step_s
        if self._opened_s is None:
            return (self._decided_s if self.count else now_s) + _UNPROMPTED * step_s
        if not self._awaited:
            return self._opened_s
        return max(self._opened_s + _PATIENCE * step_s, self._decided_s + _SPACING * step_s)

    async def _decide(self, now_s: float) -> None:
        present = self._core.copied(self._core.present(now_s))
        for name in sorted(present.keys() ^ self._present):
            kind = "member.joined" if name in present else "member.silent"
            self._record(Event(now_s, kind, name, ""))
        self._present, self._opened_s, self._decided_s = set(present), None, now_s
        self._awaited = set(filter(self._core.watches, present))
        strategy = self._strategy
        requests = await self._work(partial(checked_decision, strategy, now_s, present))
        if strategy is not self._strategy:
            return
        if requests is not None:
            self._alarms.clear("strategy.failed")
        self._requests, self._requested_s = requests or {}, now_s
        self.count += 1
        self.command()

    async def _work(self, job: Callable[[], T]) -> T | None:
        """Renews the commands each step until the job is done. A job that fails asks nothing."""
        self._solving_since = began = time.monotonic()
        result, heartbeat_s = in_thread(job), self.feeder.step_s / self._clock.speed
        while not (await asyncio.wait([result], timeout=heartbeat_s))[0]:
            self.command()
        self._solving_since, self.last_solve_s = None, time.monotonic() - began
        for event in self._strategy.journal.take():
            self._record(event)
        if error := result.exception():
            again = "strategy.failed" in self._alarms
            if not again:
                _log.error("strategy.traceback", exc_info=error)
            self._record(Event(self._clock.now_s(), "strategy.failed", "", repr(error)))
            text = f"it failed with {error!r:.200}, so the homes are asked for nothing"
            self._alarms.raise_("strategy.failed", text, critical=again)
            self._strategy.outbox = []
            return None
        self._gateway.send(self._core.take_outbox())
        return result.result()


def _negotiate(strategy: Strategy, now_s: float, proposals: list[Proposal]) -> None:
    for proposal in proposals:
        strategy.receive(now_s, proposal)
    check_outbox(strategy)
