"""The coordinator core. It does no I/O: time and messages come in as arguments.

Each step is `receive` for every message that has arrived, then `decide`. The core keeps the
members and turns the strategy's requests into commands; the strategy knows nothing of epochs,
sequence numbers or expiry. A service, whose strategy works in another thread, takes `decide` apart
into `present`, `command` and `take_outbox`.
"""

from collections.abc import Iterable, Mapping
from copy import copy

from msgspec.structs import replace

from feederflex_coordinator.state.direction import Direction
from feederflex_coordinator.state.members import Member
from feederflex_coordinator.state.plausibility import Plausibility, equipment_fault
from feederflex_coordinator.state.roster import Roster
from feederflex_coordinator.strategies.base import Strategy
from feederflex_protocols.journal import Journal
from feederflex_protocols.messages import (
    HEAD_METER,
    NO_REQUEST,
    Addressed,
    Command,
    Downstream,
    Envelope,
    Forecast,
    Hello,
    Proposal,
    Refusal,
    Report,
    Request,
    Upstream,
    Welcome,
)


class CoordinatorCore:
    """`epoch` must be higher than that of every earlier coordinator of the same homes."""

    def __init__(self, roster: Roster, strategy: Strategy, journal: Journal, epoch: int) -> None:
        self._journal = journal
        self._epoch = epoch
        self.members: dict[str, Member] = {}
        self._sequence = 0
        self.direction: Direction | None = None
        self.change(roster, strategy)

    def change(self, roster: Roster, strategy: Strategy) -> None:
        """Go on with another street or strategy. Members that still fit stay, with their commands,
        and are welcomed again, so that they tell the new strategy what it needs.
        """
        self._phases, self._lifetime_s = roster.phases, roster.command_lifetime_s
        self._strategy, self._plausible = strategy, Plausibility(roster)
        for name, member in list(self.members.items()):
            member.welcomed = False
            if member.hello.phases != self._phases.get(name):
                del self.members[name]

    def direct(self, direction: Direction) -> list[Addressed]:
        """Returns the directives to send, if it is new. A report shows whether one has arrived."""
        before, self.direction = self.direction, direction
        if direction == before:
            return []
        if before and direction.mode != before.mode:
            for member in self.members.values():
                member.envelope = None
        return [sent for name in self.members for sent in self._directing(name)]

    @property
    def expected(self) -> tuple[str, ...]:
        """Who may join: the homes in the feeder's order, then the head meter if there is one."""
        return tuple(self._phases)

    def watches(self, name: str) -> bool:
        """Whether this member must report every step."""
        return name == HEAD_METER or self._strategy.watches(name)

    def resume(self, now_s: float, hellos: Iterable[Hello]) -> None:
        """Take over an earlier coordinator's members. Each is welcomed when it next reports."""
        for hello in hellos:
            if isinstance(self._admit(now_s, hello), Welcome):
                self.members[hello.household].welcomed = False

    def receive(self, now_s: float, message: Upstream) -> list[Addressed]:
        """Returns any answers to send at once."""
        name = message.household
        member = self.members.get(name)
        if member is not None and isinstance(message, Report):
            if fault := self._plausible.fault_in(message, member):
                self._journal.note(now_s, f"report.{fault}", name)
            else:
                member.report, member.heard_s = message, now_s
                if member.probe and message.sequence >= member.probe[0]:
                    member.round_trip_s, member.probe = now_s - member.probe[1], None
            if member.welcomed:
                return self._directing(name) if self.direction else []
            member.welcomed = True
            return [(name, self._welcome(name)), *self._directing(name)]
        if isinstance(message, Hello):
            return [(name, self._admit(now_s, message))]
        if member is None:
            return [(name, Refusal("not-joined"))] if name in self._phases else []
        if isinstance(message, Forecast):
            powers = message.load_kw, message.load_kvar, message.pv_kw, message.pv_sigma_kw
            if self._plausible.of_powers(name, len(member.hello.phases), *powers):
                member.forecast = message
            else:
                self._journal.note(now_s, "forecast.implausible", name)
        elif isinstance(message, Proposal) and self.accepts(now_s, message):
            self._strategy.receive(now_s, message)
            return self.take_outbox()
        return []

    def accepts(self, now_s: float, proposal: Proposal) -> bool:
        """Whether the strategy may be given it."""
        member = self.members.get(proposal.household)
        if member is None or len(proposal.grid_kw) != len(member.hello.phases):
            return False
        if not (plausible := self._plausible.of_powers(proposal.household, 1, *proposal.grid_kw)):
            self._journal.note(now_s, "proposal.implausible", proposal.household)
        return plausible

    def decide(self, now_s: float) -> list[Addressed]:
        present = self.present(now_s)
        requests = self._strategy.decide(now_s, self.copied(present) if self.direction else present)
        return self.command(now_s, present, requests) + self.take_outbox()

    def present(self, now_s: float) -> dict[str, Member]:
        """The members heard within a command's lifetime."""
        return {
            name: member
            for name, member in self.members.items()
            if now_s - member.heard_s < self._lifetime_s
        }

    def copied(self, members: Mapping[str, Member]) -> dict[str, Member]:
        """For the strategy, which may work on them while messages go on arriving."""
        as_seen = self.direction.for_strategy if self.direction else copy
        return {name: as_seen(member) for name, member in members.items()}

    def command(
        self, now_s: float, present: Mapping[str, Member], requests: Mapping[str, Request]
    ) -> list[Addressed]:
        """Commands for the homes whose request has changed, was lost, or is due for renewal."""
        sent: list[Addressed] = []
        renew_before_s = now_s - self._lifetime_s / 2
        for name, member in present.items():
            if name == HEAD_METER:  # which has nothing to control
                continue
            request, last, report = requests.get(name, NO_REQUEST), member.command, member.report
            assert report is not None
            if self.direction:
                request = self.direction.request_for(member.hello, request)
            if member.envelope is not None and report.envelope_sequence != member.envelope.sequence:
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
                member.probe = member.probe or (self._sequence, now_s)
                sent.append((name, member.command))
        return sent

    def take_outbox(self) -> list[Addressed]:
        """An envelope is also kept, and sent again until a report shows that it has arrived."""
        drafts, self._strategy.outbox = self._strategy.outbox, []
        sent: list[Addressed] = []
        for name, draft in drafts:
            member = self.members.get(name)
            if member is None:  # its key was revoked during the solve
                continue
            if self.direction and not self.direction.is_followed_by(member.hello):
                continue
            if isinstance(draft, Envelope):
                self._sequence += 1
                start_s = draft.start_s + member.clock_ahead_s
                member.envelope = replace(
                    draft, epoch=self._epoch, sequence=self._sequence, start_s=start_s
                )
                sent.append((name, member.envelope))
            else:
                sent.append((name, replace(draft, epoch=self._epoch)))
        return sent

    def _directing(self, name: str) -> list[Addressed]:
        message = self.direction and self.direction.message_for(self.members[name])
        return [(name, message)] if message else []

    def _admit(self, now_s: float, hello: Hello) -> Downstream:
        name = hello.household
        if (phases := self._phases.get(name)) is None:
            self._journal.note(now_s, "join.unknown-household", detail=name)
            return Refusal("unknown-household", "the feeder has no household of this name")
        used = hello.pv_phases, hello.equipment.load_phases if hello.equipment else ()
        wiring = *(hello.wiring or ()), *((hello.equipment and hello.equipment.wiring) or ())
        if (
            hello.phases != phases
            or any(len(set(own) & set(phases)) != len(own) for own in used)
            or any(len(each.shares) != len(phases) for each in wiring)
        ):
            self._journal.note(now_s, "join.wrong-phases", name)
            return Refusal("wrong-phases", f"the feeder has this household on phases {phases}")
        if fault := equipment_fault(hello.equipment):
            self._journal.note(now_s, "join.wrong-equipment", name, fault)
            return Refusal("wrong-equipment", fault)
        self.members[name] = Member(hello)
        return self._welcome(name)

    def _welcome(self, name: str) -> Welcome:
        every_s = 0.0 if self.watches(name) else self._lifetime_s / 3
        return Welcome(self._epoch, every_s)
