"""The interface of a household policy."""

from feederflex_agents.device import IDLE, Measurement, Setpoint
from feederflex_agents.forecasts import Forecaster
from feederflex_agents.household import Household
from feederflex_protocols.journal import Journal


class Policy:
    """Says what the home does when nobody asks anything of it. This one leaves it idle.

    The core clips the result to the battery's limits and the owner's terms, so a policy need not.
    """

    def __init__(self, home: Household, forecaster: Forecaster, journal: Journal) -> None:
        self.home = home
        self.forecaster = forecaster
        self.journal = journal

    def decide(self, now_s: float, measured: Measurement) -> Setpoint:
        """Called once a step."""
        return IDLE
