"""A running coordinator's state at one moment. It is immutable, so any thread may read it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from feederflex_coordinator.state.members import Member
from feederflex_protocols.messages import HEAD_METER, NO_REQUEST, Command, Envelope, Hello, Report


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


@dataclass(frozen=True)
class Overview:
    """Times are on the coordinator's clock, but durations of solves are in real seconds.

    `counts` has every event since the start, by kind.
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

    def status(self) -> dict[str, Any]:
        return {
            "time_s": self.time_s,
            "epoch": self.epoch,
            "endpoint": self.endpoint,
            "households": len(self.households),
            "present": sum(
                each.present for name, each in self.members.items() if name != HEAD_METER
            ),
            "rounds": self.rounds,
            "last_solve_s": self.last_solve_s,
            "solving_for_s": self.solving_for_s,
            "members": {name: self._brief(member) for name, member in self.members.items()},
            "events": dict(self.counts),
        }

    def _brief(self, member: MemberView) -> dict[str, Any]:
        return {
            "present": member.present,
            "silent_for_s": None if member.heard_s is None else self.time_s - member.heard_s,
            "clock_ahead_s": member.clock_ahead_s,
            "voltage_pu": member.report.voltage_pu if member.report else None,
            "asked_for_support": bool(member.command and member.command.request != NO_REQUEST),
        }
