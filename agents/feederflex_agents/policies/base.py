"""The interface of a household policy."""

from enum import Enum, auto
from typing import Any

from feederflex_agents.device import IDLE, Measurement, Setpoint
from feederflex_agents.forecasts import Forecaster
from feederflex_agents.household import Household
from feederflex_protocols.journal import Journal
from feederflex_protocols.messages import Envelope, Offer, Upstream, Welcome


class Disclosure(Enum):
    """What a home tells the coordinator, besides what its meter shows."""

    COARSE_HEADROOM = auto()
    HEADROOM = auto()
    EQUIPMENT_AND_STATE = auto()


class Policy:
    """Says what the home does when nobody asks anything of it. This one leaves it idle.

    The core clips the result to the battery's limits and the owner's terms, so a policy need not.
    """

    disclosure = Disclosure.HEADROOM

    def __init__(self, home: Household, forecaster: Forecaster, journal: Journal) -> None:
        self.home = home
        self.forecaster = forecaster
        self.journal = journal
        # The core sends whatever is put here.
        self.outbox: list[Upstream] = []

    def decide(self, now_s: float, measured: Measurement) -> Setpoint:
        """Called once a step."""
        return IDLE

    def receive(self, now_s: float, message: Welcome | Envelope | Offer) -> None:
        """News from the coordinator that a policy may plan by."""

    def plan_again(self) -> None:
        """Called before `decide` when the prices or the forecast have changed."""

    def save(self) -> Any:
        """What should outlast a restart, such as the plan, as values that msgpack can write."""

    def restore(self, saved: Any) -> None:
        """Called before the first step with what `save` gave. Lists may have become tuples."""
