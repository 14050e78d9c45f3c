"""What a feeder's own file says about its homes, beyond where they are.

A device's `shares` are those of its power on the ports 0, 1 and 2.
"""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from feederflex_inputs.phrases import listed
from feederflex_physics.arrays import Floats
from feederflex_physics.installation import Shares, even_shares
from feederflex_physics.load_model import LoadModel

HELD_CONSTANT = (
    "without a scenario's load.voltage_dependent, loads that depend on the voltage draw"
    " constant power"
)


@dataclass(frozen=True, eq=False)
class Shape:
    """`scale * factors[k]` holds over step `k`, from the midnight that begins a day or a year.

    It repeats after its end. Homes that follow one curve share its `factors`.
    """

    step_s: float
    factors: Floats
    scale: float

    @property
    def values(self) -> Floats:
        return np.asarray(self.scale * self.factors)


@dataclass(frozen=True)
class PvData:
    """One array. `power_kw` is its output, if the file has a shape for it.

    It absorbs `fixed_kvar`, and `kvar_per_kw` of its output. That is at most `limit_kw`.
    """

    peak_kw: float
    inverter_kva: float | None = None
    power_kw: Shape | None = None
    shares: Shares | None = None
    kvar_per_kw: float = 0.0
    fixed_kvar: float = 0.0
    limit_kw: float | None = None
    kvar_max: float | None = None
    element: str = field(default="", compare=False)


@dataclass(frozen=True)
class BatteryData:
    """What the file does not state is `None`. It absorbs `kvar_per_kw` of the power it draws."""

    capacity_kwh: float | None
    power_kw: float | None = None
    soc: float | None = None
    soc_min: float | None = None
    shares: Shares | None = None
    efficiency: float | None = None
    kvar_per_kw: float = 0.0
    element: str = field(default="", compare=False)


@dataclass(frozen=True)
class HomeData:
    """`has_load` is false for PV or a battery at a bus with no load.

    `load_kw` and `load_kvar` are the file's snapshot, summed over the phases. Without
    `load_shares`, the load is even over the phases of its connection. `elements` has each
    part of the load by the file's name for it, with its share. A device has one `element`.
    """

    has_load: bool = True
    load_kw: float = 0.0
    load_kvar: float = 0.0
    load_kw_shape: Shape | None = None
    load_kvar_shape: Shape | None = None
    pv: tuple[PvData, ...] = ()
    batteries: tuple[BatteryData, ...] = ()
    load_shares: Shares | None = None
    elements: Mapping[str, float] = field(default_factory=dict)
    load_model: LoadModel | None = None


def even_on(phases: Collection[int]) -> Shares:
    return even_shares(range(3), tuple(phases))


def blended(shares: Sequence[Shares], sizes: Sequence[float]) -> Shares:
    """Those of several devices together. Where none has a size, all count alike."""
    weights = np.abs(sizes) if any(sizes) else None
    return tuple(np.average(shares, axis=0, weights=weights).tolist())


def lone_devices(homes: Mapping[str, tuple[Hashable, HomeData]]) -> list[str]:
    """From each home's bus and data: a warning, if a device could join no load at its bus."""
    loaded = {bus for bus, data in homes.values() if data.has_load}
    names = [name for name, (bus, data) in homes.items() if bus in loaded and not data.has_load]
    cause = "these are wye beside a delta load, or the reverse, so each is a home of its own"
    return [f"{cause}: {listed(names)}"] if names else []
