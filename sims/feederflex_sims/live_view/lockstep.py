"""The live view of a trial in lockstep, which is slowed to a pace that a person can follow."""

import math
import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

from msgspec.structs import asdict

from feederflex_agents.device import Measurement
from feederflex_coordinator.feeder import Feeder
from feederflex_coordinator.live_view.board import POST_EVERY_S, Board
from feederflex_coordinator.live_view.frame import Moment, RecentEvents
from feederflex_coordinator.live_view.settings import DashboardTable
from feederflex_coordinator.runtime.events import Suspects
from feederflex_coordinator.runtime.overview import MemberView, Overview
from feederflex_coordinator.state.members import Member
from feederflex_protocols.messages import Hello, Reading, Report
from feederflex_protocols.modes import find_mode
from feederflex_sims.launch.lockstep import Decisions, Launcher
from feederflex_sims.live_view.street import draw_street
from feederflex_sims.live_view.trial import announce
from feederflex_sims.scenario.setup import Setup

# At the usual step of a minute, the page then has news each time that it asks.
DEFAULT_SPEED = 60.0


@contextmanager
def watching(
    launcher: Launcher, setup: Setup, table: DashboardTable, speed: float | None
) -> Iterator[Launcher]:
    speed = speed or DEFAULT_SPEED
    # Without a coordinator the plant's meters stand in, and they know nothing but the truth.
    feeder = setup.feeder if find_mode(setup.scenario.mode).strategy else setup.true_feeder
    with Board(table, feeder, draw_street(setup), speed) as board:
        announce(table)
        yield _Watched(launcher, board, feeder, speed)


class _Watched:
    """A launcher that is watched and paced. It changes nothing that the trial computes."""

    def __init__(self, launcher: Launcher, board: Board, feeder: Feeder, speed: float) -> None:
        self._launcher, self._board, self._feeder = launcher, board, feeder
        self._real_step_s = feeder.step_s / speed
        self._recent, self._counts, self._suspects = RecentEvents(), Counter[str](), Suspects()
        self._crashed: set[str] = set()
        self._metered: dict[str, tuple[float, Measurement, bool]] = {}
        self._rounds, self._posted_s = 0, -math.inf
        self._due_s = time.monotonic()

    def step(self, now_s: float, measurements: Sequence[Measurement]) -> Decisions:
        began_s = time.monotonic()
        decisions = self._launcher.step(now_s, measurements)
        took_s = time.monotonic() - began_s
        self._note(now_s, measurements, decisions)
        # Time lost to a slow step is not made up by a rush.
        self._due_s = max(self._due_s + self._real_step_s, time.monotonic())
        while True:
            if time.monotonic() >= self._posted_s + POST_EVERY_S:
                self._board.post(self._moment(now_s, took_s))
                self._posted_s = time.monotonic()
            if time.monotonic() >= self._due_s:
                return decisions
            wake_s = min(self._due_s, self._posted_s + POST_EVERY_S)
            time.sleep(max(wake_s - time.monotonic(), 0))

    def members(self) -> Mapping[str, Member] | None:
        return self._launcher.members()

    def traffic(self) -> Sequence[tuple[int, int]]:
        return self._launcher.traffic()

    def close(self) -> None:
        self._launcher.close()

    def _note(self, now_s: float, measured: Sequence[Measurement], decisions: Decisions) -> None:
        self._rounds += 1
        for event in decisions.events:
            self._recent.add(event)
            self._counts[event.kind] += 1
            self._suspects.add(event)
            if event.kind == "crash.start":
                self._crashed.add(event.household)
                if not event.household:  # the coordinator, which loses what it has learned
                    self._suspects = Suspects()
            elif event.kind == "crash.end":
                self._crashed.discard(event.household)
        names = self._feeder.network.households
        for name, own, fallback in zip(
            names, measured[: len(names)], decisions.in_fallback, strict=True
        ):
            if name not in self._crashed:
                self._metered[name] = now_s, own, fallback

    def _moment(self, now_s: float, took_s: float) -> Moment:
        readings = {
            name: Reading(0, time_s, **asdict(measured), fallback=fallback)
            for name, (time_s, measured, fallback) in self._metered.items()
        }
        members = self.members()
        if members is None:
            members = {name: self._as_member(name, each) for name, each in readings.items()}
        lifetime_s = self._feeder.command_lifetime_s
        views = {name: MemberView.of(each, now_s, lifetime_s) for name, each in members.items()}
        names, events = self._feeder.network.households, self._recent.latest()
        counts, suspects = dict(self._counts), dict(self._suspects.standing)
        overview = Overview(now_s, 0, "", names, views, self._rounds, took_s, 0.0, counts, suspects)
        return Moment(overview, readings, events)

    def _as_member(self, name: str, reading: Reading) -> Member:
        """In a mode without a coordinator nobody reports, so the plant's meters stand in."""
        network, powers = self._feeder.network, (reading.grid_kw, reading.grid_kvar)
        hello = Hello(name, tuple(network.port_phase[network.ports_of[name]].tolist()))
        report = Report(name, reading.time_s, reading.voltage_pu, *powers, *powers)
        return Member(hello, report, reading.time_s)
