"""Homes and coordinator agree on the day's profiles by ADMM, with `Distributed` running beneath.

The coordinator sees only power profiles. Real-time support, with curtailment, covers what a
negotiation leaves: forecast error, a silent home, or a cap on rounds that cut it short.
"""

import math
from collections.abc import Mapping

import numpy as np

from feederflex_coordinator.feeder import Feeder
from feederflex_coordinator.opf.model import Outcome
from feederflex_coordinator.settings import NegotiatedOptions
from feederflex_coordinator.state.members import Member
from feederflex_coordinator.strategies.distributed.strategy import Distributed
from feederflex_coordinator.strategies.negotiated.negotiation import Negotiation
from feederflex_physics.arrays import Floats
from feederflex_physics.wall_clock import DAY_S, HOUR_S
from feederflex_protocols.journal import Journal
from feederflex_protocols.messages import Offer, Proposal, Request


class Negotiated(Distributed):
    """A home that misses a round drops out, and is taken to keep its last plan."""

    always_curtails = True

    def __init__(self, feeder: Feeder, journal: Journal) -> None:
        super().__init__(feeder, journal)
        self._options = NegotiatedOptions.model_validate(feeder.options)
        self.negotiation = Negotiation(feeder, self.estimator.linear, self._options)
        self.proposals: dict[str, Proposal] = {}
        self._news: list[Proposal] = []
        self._partners: set[str] = set()
        self._awaited: set[str] = set()
        self._offered_s = -math.inf

    def receive(self, now_s: float, proposal: Proposal) -> None:
        name = proposal.household
        if proposal.step_s != HOUR_S:
            self.journal.note(now_s, "negotiation.wrong-step", name)
        elif proposal.round == 0:
            if not _continues(proposal, self.proposals.get(name)):
                self.proposals[name] = proposal
                self._news.append(proposal)
        elif proposal.round == self.negotiation.round and name in self._awaited:
            self.proposals[name] = proposal
            self._awaited.remove(name)
            if not self._awaited:
                self._advance(now_s)

    def decide(self, now_s: float, members: Mapping[str, Member]) -> Mapping[str, Request]:
        requests = super().decide(now_s, members)
        if self._news:
            self._open(now_s, members)
        elif self._awaited and now_s - self._offered_s >= self._patience_s(now_s, members):
            for name in sorted(self._awaited):
                self.journal.note(now_s, "negotiation.silent", name)
            self._partners -= self._awaited
            self._advance(now_s)
        return requests

    def profiles_kw(self, intervals: int) -> Floats:
        """Days end at the same hour, so even an old plan lines up from the end."""
        network = self.feeder.network
        profiles_kw = np.zeros((intervals, network.ports))
        for name, proposal in self.proposals.items():
            own_kw = np.transpose(proposal.grid_kw)[-intervals:]
            profiles_kw[-len(own_kw) :, network.ports_of[name]] = own_kw
        return profiles_kw

    def _patience_s(self, now_s: float, members: Mapping[str, Member]) -> float:
        """A step, or on a slow link the usual round trip, counting those still under way."""
        trips_s = [
            max(member.round_trip_s, now_s - member.probe[1] if member.probe else 0.0)
            for member in members.values()
        ]
        return max(self.feeder.step_s, float(np.median(trips_s or [0.0])))

    def _open(self, now_s: float, members: Mapping[str, Member]) -> None:
        latest, self._news = self._news[-1], []
        self._partners = {
            name
            for name, proposal in self.proposals.items()
            if proposal.flexible
            and name in members
            and abs(proposal.end_s - latest.end_s) < DAY_S / 2
        }
        if self.negotiation.linear is not self.estimator.linear:  # the model has been corrected
            self.negotiation = Negotiation(self.feeder, self.estimator.linear, self._options)
        kvar = self.estimator.estimate(now_s, members).next_kva.imag
        self.negotiation.open(self.profiles_kw(len(latest.grid_kw[0])), kvar)
        self._advance(now_s)

    def _advance(self, now_s: float) -> None:
        negotiation, network = self.negotiation, self.feeder.network
        flexible = np.array([name in self._partners for name in network.households])[
            network.port_household
        ]
        agreed = negotiation.advance(self.profiles_kw(len(negotiation.price)), flexible)
        self._awaited = set()
        if agreed or not self._partners or negotiation.round > self._options.rounds:
            outcome = (
                Outcome.RELAXED
                if negotiation.relaxed
                else Outcome.OPTIMAL
                if agreed
                else Outcome.TIMED_OUT
            )
            self.journal.note(
                now_s, f"negotiation.{outcome}", detail=f"{max(negotiation.round - 1, 0)} rounds"
            )
            return
        self._awaited, self._offered_s = set(self._partners), now_s
        price, target_kw = negotiation.price.T.tolist(), negotiation.target_kw.T.tolist()
        for name, ports in network.ports_of.items():
            if name in self._partners:
                own = tuple(map(tuple, price[ports])), tuple(map(tuple, target_kw[ports]))
                self.outbox.append((name, Offer(0, negotiation.round, *own, negotiation.stiffness)))


def _continues(proposal: Proposal, known: Proposal | None) -> bool:
    """Whether it only repeats what is left of a plan that we have."""
    if known is None or known.end_s != proposal.end_s:
        return False
    return all(
        old[-len(new) :] == new for old, new in zip(known.grid_kw, proposal.grid_kw, strict=True)
    )
