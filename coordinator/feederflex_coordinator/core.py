"""The coordinator core. It does no I/O: time and messages come in as arguments.

Each step is `receive` for every message that has arrived, then `decide`. The core keeps the
members and turns the strategy's requests into commands; the strategy knows nothing of epochs,
sequence numbers or expiry.
"""

from dataclasses import replace

from feederflex_coordinator.feeder import Feeder
from feederflex_coordinator.members import Member
from feederflex_coordinator.strategies.base import Strategy
from feederflex_protocols.journal import Journal
from feederflex_protocols.messages import (
    NO_REQUEST,
    Addressed,
    Command,
    Downstream,
    Envelope,
    Forecast,
    Hello,
    Refusal,
    Report,
    Upstream,
    Welcome,
)


class CoordinatorCore:
    """`epoch` must be higher than that of every earlier coordinator of the same homes."""

    def __init__(self, feeder: Feeder, strategy: Strategy, journal: Journal, epoch: int) -> None:
        self._feeder = feeder
        self._strategy = strategy
        self._journal = journal
        self._epoch = epoch
        self._lifetime_s = feeder.command_lifetime_s
        self._members: dict[str, Member] = {}
        self._sequence = 0

    def receive(self, now_s: float, message: Upstream) -> list[Addressed]:
        """Returns any answers to send at once."""
        name = message.household
        if isinstance(message, Hello):
            return [(name, self._admit(now_s, message))]
        member = self._members.get(name)
        if member is None:
            known = name in self._feeder.network.ports_of
            return [(name, Refusal("not-joined"))] if known else []
        if isinstance(message, Report):
            self._hear(now_s, member, message)
        elif isinstance(message, Forecast):
            member.forecast = message
        elif len(message.grid_kw) == len(member.hello.phases):
            self._strategy.receive(now_s, message)
            return self._take_outbox()
        return []

    def decide(self, now_s: float) -> list[Addressed]:
        """Commands for the homes whose request has changed, was lost, or is due for renewal."""
        present = {
            name: member
            for name, member in self._members.items()
            if now_s - member.heard_s < self._lifetime_s
        }
        requests = self._strategy.decide(now_s, present)
        sent: list[Addressed] = []
        renew_before_s = now_s - self._lifetime_s / 2
        for name, member in present.items():
            request, last, report = requests.get(name, NO_REQUEST), member.command, member.report
            assert report is not None
            if member.envelope and report.envelope_sequence != member.envelope.sequence:
                sent.append((name, member.envelope))
            if (
                last is None
                or not (request is last.request or request == last.request)
                or member.commanded_s <= renew_before_s
                or (report.sequence != last.sequence and member.heard_s > member.commanded_s)
            ):
                self._sequence += 1
                expires_s = now_s + member.clock_ahead_s + self._lifetime_s
                member.command = Command(self._epoch, self._sequence, expires_s, request)
                member.commanded_s = now_s
                sent.append((name, member.command))
        return sent + self._take_outbox()

    def _take_outbox(self) -> list[Addressed]:
        """An envelope is also kept, and sent again until a report shows that it has arrived."""
        drafts, self._strategy.outbox = self._strategy.outbox, []
        sent: list[Addressed] = []
        for name, draft in drafts:
            if isinstance(draft, Envelope):
                self._sequence += 1
                member = self._members[name]
                start_s = draft.start_s + member.clock_ahead_s
                member.envelope = replace(
                    draft, epoch=self._epoch, sequence=self._sequence, start_s=start_s
                )
                sent.append((name, member.envelope))
            else:
                sent.append((name, replace(draft, epoch=self._epoch)))
        return sent

    def _admit(self, now_s: float, hello: Hello) -> Downstream:
        name, network = hello.household, self._feeder.network
        if name not in network.ports_of:
            self._journal.note(now_s, "join.unknown-household", detail=name)
            return Refusal("unknown-household", "the feeder has no household of this name")
        phases = tuple(network.port_phase[network.ports_of[name]].tolist())
        used = hello.pv_phases, hello.equipment.load_phases if hello.equipment else ()
        if hello.phases != phases or any(len(set(own) & set(phases)) != len(own) for own in used):
            self._journal.note(now_s, "join.wrong-phases", name)
            return Refusal("wrong-phases", f"the feeder has this household on phases {phases}")
        self._members[name] = Member(hello)
        every_s = 0.0 if self._strategy.watches(name) else self._lifetime_s / 3
        return Welcome(self._epoch, every_s)

    def _hear(self, now_s: float, member: Member, report: Report) -> None:
        lengths = {
            len(member.hello.phases),
            len(report.voltage_pu),
            len(report.grid_kw),
            len(report.grid_kvar),
            len(report.next_kw),
            len(report.next_kvar),
        }
        if len(lengths) > 1:
            self._journal.note(now_s, "report.wrong-phases", report.household)
        elif member.report and report.time_s <= member.report.time_s:
            self._journal.note(now_s, "report.stale", report.household)
        else:
            member.report, member.heard_s = report, now_s
