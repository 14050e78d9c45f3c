"""The core of the meter at the transformer's low-voltage side. It reports, and controls nothing."""

from feederflex_agents.core import HouseholdCore
from feederflex_agents.device import IDLE, Measurement, Setpoint
from feederflex_agents.household import Household
from feederflex_physics.installation import Installation
from feederflex_physics.tariff import Tariff
from feederflex_protocols.messages import HEAD_METER, Hello, Report, Upstream


def head_household(tariff: Tariff, step_s: float, phases: tuple[int, ...] = (0, 1, 2)) -> Household:
    """To its agent, the whole feeder is a home on the head's `phases`, with nothing but load."""
    return Household(HEAD_METER, Installation(phases, phases), tariff, step_s)


class HeadMeterCore(HouseholdCore):
    def observe(self, now_s: float, measured: Measurement, bridged: bool = False) -> list[Upstream]:
        powers = measured.grid_kw, measured.grid_kvar
        name = self.home.name
        report = Report(name, now_s, measured.voltage_pu, *powers, *powers, bridged=bridged or None)
        return [report] if self.joined else [Hello(name, self.home.installation.phases), report]

    def act(self, now_s: float) -> Setpoint:
        return IDLE
