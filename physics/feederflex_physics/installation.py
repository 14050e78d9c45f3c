"""What stands behind one household's meter, and how its power falls on the phases."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from feederflex_physics.battery import Battery
from feederflex_physics.converter import PvInverter

# What equipment may be unable to do: move the battery's power between phases, set the reactive
# power of the battery or of the PV, and limit the PV.
Lack = Literal["shift", "battery-kvar", "pv-kvar", "curtail"]


@dataclass(frozen=True)
class Installation:
    """Load and PV share `load_phases` equally, and the battery spans all of `phases`.

    Phases are 0, 1 and 2 for a, b and c. Per-phase values have one entry for each of `phases`.
    """

    phases: tuple[int, ...]
    load_phases: tuple[int, ...]
    inverter: PvInverter | None = None
    battery: Battery | None = None
    lacks: tuple[Lack, ...] = ()

    @cached_property
    def load_shares(self) -> tuple[float, ...]:
        return tuple((phase in self.load_phases) / len(self.load_phases) for phase in self.phases)

    def per_phase(self, load_and_pv: float, battery: float = 0.0) -> tuple[float, ...]:
        """Spread active or reactive power over the phases."""
        if len(self.phases) == 1:
            return (load_and_pv + battery,)
        each = battery / len(self.phases)
        return tuple([load_and_pv * share + each for share in self.load_shares])
