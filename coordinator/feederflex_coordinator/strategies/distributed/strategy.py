"""Homes keep their own plans. Near a limit of the network, the coordinator asks for the cheapest
support first: phase transfer, reactive power, battery power, and then curtailment if it is allowed.
"""

from collections.abc import Mapping

from feederflex_coordinator.feedback.controller import Feedback
from feederflex_coordinator.feeder import Feeder
from feederflex_coordinator.state.members import Member
from feederflex_coordinator.strategies.base import Strategy
from feederflex_coordinator.strategies.distributed.plain import PlainSupport
from feederflex_protocols.journal import Journal
from feederflex_protocols.messages import Request


class Distributed(Strategy):
    always_curtails = False

    def __init__(self, feeder: Feeder, journal: Journal) -> None:
        super().__init__(feeder, journal)
        kind = Feedback if feeder.settings.feedback else PlainSupport
        may_curtail = self.always_curtails or feeder.settings.curtailment
        self._support = kind(self.estimator, journal, may_curtail)

    def decide(self, now_s: float, members: Mapping[str, Member]) -> Mapping[str, Request]:
        self._support.observe(now_s, self.estimator.estimate(now_s, members))
        return self._support.requests(now_s, members)
