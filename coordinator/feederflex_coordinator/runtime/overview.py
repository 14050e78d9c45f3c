"""A running coordinator's state at one moment. It is immutable, so any thread may read it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from msgspec.structs import replace

from feederflex_coordinator.runtime.events import Suspicion
from feederflex_coordinator.state.direction import Direction
from feederflex_coordinator.state.members import Member
from feederflex_protocols.messages import (
    HEAD_METER,
    NO_REQUEST,
    Alarm,
    Command,
    Envelope,
    Hello,
    Report,
    Request,
)
from feederflex_protocols.service.alarms import for_status

# An export limit counts as reached from this share of it.
_REACHED = 0.9


class MemberView(NamedTuple):
    """`heard_s` is `None` before the first report, and `command` when none is in force."""

    hello: Hello
    present: bool
    heard_s: float | None
    clock_ahead_s: float
    report: Report | None
    command: Command | None
    envelope: Envelope | None

    @classmethod
    def of(cls, member: Member, now_s: float, lifetime_s: float) -> "MemberView":
        return cls(
            member.hello,
            now_s - member.heard_s < lifetime_s,
            member.heard_s if member.report else None,
            member.clock_ahead_s,
            member.report,
            member.command if now_s - member.commanded_s < lifetime_s else None,
            member.envelope,
        )

    @property
    def asked(self) -> Request:
        """The request in force, less the export limits and guards that the home has not reached.

        Feedback control sends those to every home, long before they are needed.
        """
        if not (self.command and self.report):
            return self.command.request if self.command else NO_REQUEST
        request, report, hello = self.command.request, self.report, self.hello

        def reached(limit_kw: float | None, phases: tuple[int, ...]) -> float | None:
            own = [k for k, phase in enumerate(hello.phases) if phase in phases]
            export_kw = -min(sum(kw[k] for k in own) for kw in (report.grid_kw, report.next_kw))
            return limit_kw if export_kw > _REACHED * (limit_kw or 0) else None

        low_pu, high_pu = request.voltage_min_pu, request.voltage_max_pu
        return replace(
            request,
            export_limit_kw=reached(request.export_limit_kw, hello.phases),
            pv_export_kw=reached(request.pv_export_kw, hello.pv_phases or hello.phases),
            voltage_min_pu=low_pu if low_pu and min(report.voltage_pu) <= low_pu else None,
            voltage_max_pu=high_pu if high_pu and max(report.voltage_pu) >= high_pu else None,
        )


@dataclass(frozen=True)
class Overview:
    """Times are on the coordinator's clock, but durations of solves are in real seconds.

    `counts` has every event since the start, by kind. `suspects` are the homes whose meter fits
    another phase than the one on file. `home_alarms` are as each home last told them.
    """

    time_s: float
    epoch: int
    endpoint: str
    households: tuple[str, ...]
    members: Mapping[str, MemberView]
    rounds: int
    last_solve_s: float
    solving_for_s: float
    counts: Mapping[str, int]
    suspects: Mapping[str, Suspicion] = field(default_factory=dict)
    alarms: tuple[Alarm, ...] = ()
    home_alarms: Mapping[str, tuple[Alarm, ...]] = field(default_factory=dict)
    direction: Direction | None = None
    orders: int = 0
    opted_out: frozenset[str] = frozenset()

    @property
    def cannot_follow(self) -> dict[str, str]:
        """The members that cannot do as they are directed, and why."""
        if not (direction := self.direction):
            return {}
        found = {name: direction.obstacles(each.hello) for name, each in self.members.items()}
        if direction.export_limit or direction.import_limit:
            found |= {name: ["its owner has opted out"] for name in sorted(self.opted_out)}
        return {name: "; ".join(causes) for name, causes in found.items() if causes}

    def control(self) -> dict[str, Any] | None:
        """What is in force after this many `orders`, and who does not follow it."""
        if not (direction := self.direction):
            return None
        unconfirmed = [
            name
            for name, each in self.members.items()
            if not (each.present and direction.is_confirmed_by(each.hello, each.report))
        ]
        return direction.status() | {
            "orders": self.orders,
            "cannot_follow": self.cannot_follow,
            "unconfirmed": unconfirmed,
            "shadow": [name for name, each in self.members.items() if each.hello.shadow],
        }

    def status(self) -> dict[str, Any]:
        return {
            "time_s": self.time_s,
            "epoch": self.epoch,
            "endpoint": self.endpoint,
            "households": len(self.households),
            "present": sum(
                each.present for name, each in self.members.items() if name != HEAD_METER
            ),
            "control": self.control(),
            "rounds": self.rounds,
            "last_solve_s": self.last_solve_s,
            "solving_for_s": self.solving_for_s,
            "members": {name: self._brief(member) for name, member in self.members.items()},
            "opted_out": sorted(self.opted_out),
            "suspects": {name: each._asdict() for name, each in self.suspects.items()},
            "events": dict(self.counts),
            "alarms": for_status(self.alarms),
            "home_alarms": {name: for_status(own) for name, own in self.home_alarms.items()},
        }

    def _brief(self, member: MemberView) -> dict[str, Any]:
        return {
            "present": member.present,
            "silent_for_s": None if member.heard_s is None else self.time_s - member.heard_s,
            "clock_ahead_s": member.clock_ahead_s,
            "voltage_pu": member.report.voltage_pu if member.report else None,
            "asked_for_support": member.asked != NO_REQUEST,
        }
