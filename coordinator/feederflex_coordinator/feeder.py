"""All that the coordinator knows before any message arrives."""

from dataclasses import dataclass, field
from typing import Any

from feederflex_coordinator.settings import CoordinatorSettings
from feederflex_physics.network import Network


@dataclass(frozen=True)
class Feeder:
    """`options` is the mode's own table of the scenario."""

    network: Network
    voltage_min_pu: float
    voltage_max_pu: float
    step_s: float
    settings: CoordinatorSettings
    options: dict[str, Any] = field(default_factory=dict)

    @property
    def target_band_pu(self) -> tuple[float, float]:
        """The voltage limits, less the margin that covers the error of a linear model."""
        margin_pu = self.settings.margin_pu
        return self.voltage_min_pu + margin_pu, self.voltage_max_pu - margin_pu

    @property
    def target_loading(self) -> float:
        return 1 - self.settings.loading_margin

    @property
    def command_lifetime_s(self) -> float:
        """At least two steps, or a command could expire before there was a chance to renew it."""
        return max(self.settings.command_lifetime_s, 2 * self.step_s)
