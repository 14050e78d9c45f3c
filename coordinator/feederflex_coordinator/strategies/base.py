"""The interface of a coordinator strategy."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING

from feederflex_coordinator.state.members import Member
from feederflex_protocols.journal import Journal
from feederflex_protocols.messages import Envelope, Offer, Proposal, Request

if TYPE_CHECKING:  # They need scipy, and an agent imports this module with a user's mode.
    from feederflex_coordinator.feeder import Feeder
    from feederflex_coordinator.state.estimation import Estimator


class Strategy:
    """Says what to ask of the homes. This one asks nothing."""

    def __init__(self, feeder: "Feeder", journal: Journal) -> None:
        self.feeder = feeder
        self.journal = journal
        # The core sends whatever is put here, and fills in the epoch and the sequence number.
        self.outbox: list[tuple[str, Envelope | Offer]] = []

    @cached_property
    def estimator(self) -> "Estimator":
        """The state estimator, which also keeps the corrected network model."""
        from feederflex_coordinator.state.estimation import Estimator

        return Estimator(self.feeder, self.journal)

    def watches(self, household: str) -> bool:
        """Whether this home must report every step. The others only show that they are alive."""
        return True

    def decide(self, now_s: float, members: Mapping[str, Member]) -> Mapping[str, Request]:
        """Called once a step with the homes heard lately. A home left out is asked nothing."""
        return {}

    def receive(self, now_s: float, proposal: Proposal) -> None:
        """A home's answer in a negotiation."""
