"""All that the coordinator knows before any message arrives."""

from dataclasses import dataclass, field
from typing import Any

from feederflex_coordinator.settings import CoordinatorSettings
from feederflex_physics.circuit import Circuit
from feederflex_physics.network import Network


@dataclass(frozen=True)
class Registration:
    """What an operator has on file about a home, whether or not it takes part.

    `pv_kw` is the peak of its PV, and `load_kw` its mean load. Both are on `load_phases`,
    unless it has `pv_phases`.
    """

    load_phases: tuple[int, ...]
    pv_kw: float
    load_kw: float
    participant: bool = True
    pv_phases: tuple[int, ...] = ()


@dataclass(frozen=True)
class Feeder:
    """`network` is what the coordinator believes, and may be wrong.

    It is the reduction of `circuit`, if there is one. `options` is the mode's own table of the
    scenario, and `register` is by the home's name. `tap_step_pu` is the size of one step of a tap
    changer, if there is one. Its position is not known.
    """

    network: Network
    voltage_min_pu: float
    voltage_max_pu: float
    step_s: float
    settings: CoordinatorSettings
    options: dict[str, Any] = field(default_factory=dict)
    circuit: Circuit | None = None
    register: dict[str, Registration] = field(default_factory=dict)
    tap_step_pu: float = 0.0

    @property
    def has_model(self) -> bool:
        """Without one, `network` gives only the homes, their ports and the transformer's rating."""
        return self.settings.model != "none"

    @property
    def learns(self) -> bool:
        """A model can be corrected only through its circuit."""
        return not self.has_model or (self.settings.learning and self.circuit is not None)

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
