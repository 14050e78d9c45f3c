"""What stands behind one household's meter, and how its power falls on the phases."""

from dataclasses import dataclass, field
from typing import Literal

from feederflex_physics.battery import Battery
from feederflex_physics.converter import PvInverter

# What equipment may be unable to do: move the battery's power between phases, set the reactive
# power of the battery or of the PV, and limit the PV.
Control = Literal["shift", "battery-kvar", "pv-kvar", "curtail"]


@dataclass(frozen=True, slots=True)
class Installation:
    """Load and PV share `load_phases` equally, and the battery spans all of `phases`.

    Phases are 0, 1 and 2 for a, b and c. Per-phase values have one entry for each of `phases`.
    """

    phases: tuple[int, ...]
    load_phases: tuple[int, ...]
    inverter: PvInverter | None = None
    battery: Battery | None = None
    unsupported: tuple[Control, ...] = ()
    load_shares: tuple[float, ...] = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        shares = ((phase in self.load_phases) / len(self.load_phases) for phase in self.phases)
        object.__setattr__(self, "load_shares", tuple(shares))

    @property
    def pv_kva(self) -> float:
        """The PV inverter's rating, or 0 without one."""
        return self.inverter.rating_kva if self.inverter else 0.0

    def per_phase(self, load_and_pv: float, battery: float = 0.0) -> tuple[float, ...]:
        """Spread active or reactive power over the phases."""
        shares = self.load_shares
        if len(shares) == 1:
            return (load_and_pv + battery,)
        each = battery / len(shares)
        if len(shares) == 3:  # spelt out, since this runs several times a step for every home
            a, b, c = shares
            return load_and_pv * a + each, load_and_pv * b + each, load_and_pv * c + each
        return tuple(load_and_pv * share + each for share in shares)
