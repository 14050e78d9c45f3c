"""What the rest of the product needs of a feeder, whichever tool it came from."""

from collections.abc import Mapping, Set
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from feederflex_inputs.networks.home_data import HomeData
from feederflex_physics.arrays import Complexes, Floats
from feederflex_physics.circuit import Circuit

MAX_FILE_MB = 100
MAX_HOUSEHOLDS = 1000
MAX_BUSES = 10_000


class ReferenceSolver(Protocol):
    def __call__(
        self,
        power_kva: Complexes,
        positive: float = 1,
        negative: complex = 0,
        own_kw: Mapping[str, float] | None = None,
    ) -> Floats:
        """From the kVA that each home draws at each port to their voltages in pu: `(homes, 3)`.

        A port that does not reach a home has the voltage NaN. `positive` and `negative` are the
        source's sequences, over its own voltage. Besides, each of the file's own elements that
        `own_kw` names draws that much, as the file connects it. Loads then draw no kvar, and the
        others their own.
        """


@dataclass(frozen=True)
class Layout:
    """The feeder as a drawing. `positions` is empty if the source has no coordinates."""

    supply_bus: str
    branches: tuple[tuple[str, str], ...]
    household_buses: Mapping[str, str]
    positions: Mapping[str, tuple[float, float]]

    def within(self, buses: Set[str]) -> "Layout":
        """These buses and the branches that feed them, without the grid further upstream."""
        branches = tuple(
            each for each in dict.fromkeys(self.branches) if not buses.isdisjoint(each)
        )
        ends = dict.fromkeys(bus for each in branches for bus in each)
        inlets = [bus for bus in ends if bus not in buses]
        supply = inlets[0] if inlets and self.supply_bus not in ends else self.supply_bus
        positions = {bus: xy for bus, xy in self.positions.items() if bus in ends}
        return Layout(supply, branches, self.household_buses, positions)


class FeederModel(Protocol):
    """`source_pu` replaces the upstream grid's own voltage."""

    @property
    def reference_tool(self) -> str:
        """The name of the independent tool behind `reference_solver`."""

    @property
    def warnings(self) -> tuple[str, ...]:
        """What was assumed or left out in reading it."""

    @property
    def files(self) -> tuple[Path, ...]:
        """Every file that was read, as absolute paths. A bundled or restored feeder has none."""

    def homes(self) -> Mapping[str, HomeData]:
        """By name, in the order of the circuit's connections."""

    def circuit(self, source_pu: float | None = None) -> Circuit: ...

    def with_base(self, base_v: float) -> "FeederModel":
        """With 1 pu at this voltage, in place of the file's."""

    def layout(self) -> Layout: ...

    def reference_solver(self, source_pu: float | None = None) -> ReferenceSolver: ...

    def to_json(self) -> dict[str, Any]:
        """Plain data from which `restore_feeder` rebuilds the model with no other file."""
