"""Store the surplus, and cover the deficit."""

from feederflex_agents.device import IDLE, Measurement, Setpoint
from feederflex_agents.policies.base import Policy


class SelfConsumption(Policy):
    def decide(self, now_s: float, measured: Measurement) -> Setpoint:
        return Setpoint(measured.surplus_kw) if self.home.installation.battery else IDLE
