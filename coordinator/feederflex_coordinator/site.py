"""What the coordinator of an island knows before any message arrives, and how it is tuned."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field

from feederflex_physics.island.network import Island
from feederflex_physics.settings import Settings


class MpcSettings(Settings):
    """The `[mpc]` table of a scenario. With no `relinearisations`, the method is the paper's."""

    horizon_steps: Annotated[int, Field(ge=1, le=240)] = 30
    relinearisations: Annotated[int, Field(ge=0, le=50)] = 8
    efficiency: Literal["fitted", "constant"] = "fitted"
    first_step: Literal["measured", "forecast"] = "measured"
    margin_pu: Annotated[float, Field(ge=0, le=0.05)] = 0.0005
    current_margin: Annotated[float, Field(ge=0, le=0.5)] = 0.002
    soc_margin: Annotated[float, Field(ge=0, le=0.05)] = 0.0005


@dataclass(frozen=True)
class Site:
    """Stands where a `Feeder` does in the other modes."""

    network: Island
    voltage_min_pu: float
    voltage_max_pu: float
    step_s: float
    settings: MpcSettings

    @property
    def target_band_pu(self) -> tuple[float, float]:
        margin_pu = self.settings.margin_pu
        return self.voltage_min_pu + margin_pu, self.voltage_max_pu - margin_pu

    @property
    def command_lifetime_s(self) -> float:
        """One step: an old reference among new ones would drive a large current between them."""
        return self.step_s
