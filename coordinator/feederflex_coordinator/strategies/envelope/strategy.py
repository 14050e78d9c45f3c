"""Dynamic operating envelopes: limits for each home, refreshed from measurements every few minutes.

Behind them stands a day-ahead schedule for the worst case. Homes plan by it, and fall back on it.
"""

import math
from collections.abc import Mapping

import numpy as np

from feederflex_coordinator.feedback.controller import Feedback
from feederflex_coordinator.feeder import Feeder
from feederflex_coordinator.opf.model import Outcome
from feederflex_coordinator.settings import EnvelopeOptions
from feederflex_coordinator.state.fleet import Fleet, disclosed
from feederflex_coordinator.state.members import Member
from feederflex_coordinator.state.outlook import BOX_SIGMAS, gather_outlook
from feederflex_coordinator.strategies.base import Strategy
from feederflex_coordinator.strategies.envelope.sharing import Envelopes
from feederflex_physics.wall_clock import HOUR_S, step_edges_s
from feederflex_protocols.journal import Journal
from feederflex_protocols.messages import HEAD_METER, Envelope, Request

HOURS_AHEAD = 24


class OperatingEnvelopes(Strategy):
    """A home's default limits, for when its schedule runs out, are the lowest in that schedule."""

    def __init__(self, feeder: Feeder, journal: Journal) -> None:
        super().__init__(feeder, journal)
        self._options = EnvelopeOptions.model_validate(feeder.options)
        self._feedback = Feedback(self.estimator, journal, may_curtail=True, limits_only=True)
        self._fresh: dict[str, Request] = {}
        self._refresh_due_s = -math.inf
        self._fleet = Fleet(feeder.network, {})
        self._envelopes: Envelopes | None = None
        self._drafts: dict[str, Envelope] = {}
        self._owed: set[str] = set()
        self._due_s = -math.inf

    def watches(self, household: str) -> bool:
        return not self._options.day_ahead_only

    def decide(self, now_s: float, members: Mapping[str, Member]) -> Mapping[str, Request]:
        if not self._options.day_ahead_only:
            self._refresh(now_s, members)
        self._schedule(now_s, members)
        return self._fresh

    def _refresh(self, now_s: float, members: Mapping[str, Member]) -> None:
        self._feedback.observe(now_s, self.estimator.estimate(now_s, members))
        if now_s >= self._refresh_due_s or members.keys() - self._fresh.keys() - {HEAD_METER}:
            self._fresh = self._feedback.requests(now_s, members)
            self._refresh_due_s = now_s + self._options.refresh_s - self.feeder.step_s / 2

    def _schedule(self, now_s: float, members: Mapping[str, Member]) -> None:
        known, linear = self._fleet, self.estimator.linear
        fleet = disclosed(known, members)
        if linear.network is not known.network:  # the model has been corrected
            fleet = Fleet(linear.network, (fleet or known).equipment, (fleet or known).unsupported)
        if fleet:
            self._fleet, self._due_s = fleet, -math.inf
            flexible = fleet.batteries or fleet.pv_homes.size
            self._envelopes = Envelopes(self.feeder, linear, fleet) if flexible else None
        renewed = bool(self._envelopes) and now_s >= self._due_s and self._draft(now_s, members)
        # A home that has joined again, or was away at the last round, is owed its envelope too.
        self.outbox += [
            (name, draft)
            for name, draft in self._drafts.items()
            if name in members and (renewed or members[name].envelope is None or name in self._owed)
        ]
        self._owed = (set(self._drafts) if renewed else self._owed) - members.keys()

    def _draft(self, now_s: float, members: Mapping[str, Member]) -> bool:
        network, envelopes = self.feeder.network, self._envelopes
        outlook = gather_outlook(self.feeder, members, step_edges_s(now_s, HOUR_S, HOURS_AHEAD))
        if outlook is None or envelopes is None:
            return False
        share = envelopes.equal if self._options.sharing == "equal" else envelopes.most_total
        pv_kw = outlook.pv_kw + BOX_SIGMAS * outlook.pv_sigma_kw
        outcomes, *limits_kw = zip(*map(share, outlook.load_kva, pv_kw), strict=True)
        outcome = Outcome.RELAXED if Outcome.RELAXED in outcomes else Outcome.OPTIMAL
        self.journal.note(now_s, f"envelope.{outcome}")
        for name in (network.households[home] for home in envelopes.flexible):
            own_kw = np.array(limits_kw)[:, :, network.ports_of[name]].transpose(0, 2, 1)
            imports, exports = (tuple(map(tuple, each)) for each in own_kw.tolist())
            defaults = tuple(map(min, imports)), tuple(map(min, exports))
            self._drafts[name] = Envelope(0, 1, now_s, float(HOUR_S), imports, exports, *defaults)
        self._due_s = now_s + self._options.update_hours * HOUR_S
        return True
