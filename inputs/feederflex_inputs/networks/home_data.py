"""What a feeder's own file says about its homes, beyond where they are."""

from dataclasses import dataclass

import numpy as np

from feederflex_physics.arrays import Floats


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
    """One array. `power_kw` is its output, if the file has a shape for it."""

    peak_kw: float
    inverter_kva: float | None = None
    power_kw: Shape | None = None


@dataclass(frozen=True)
class BatteryData:
    """What the file does not state is `None`."""

    capacity_kwh: float | None
    power_kw: float | None = None
    soc: float | None = None
    soc_min: float | None = None


@dataclass(frozen=True)
class HomeData:
    """`has_load` is false for PV or a battery at a bus with no load.

    `load_kw` and `load_kvar` are the file's snapshot, summed over the phases.
    """

    has_load: bool = True
    load_kw: float = 0.0
    load_kvar: float = 0.0
    load_kw_shape: Shape | None = None
    load_kvar_shape: Shape | None = None
    pv: tuple[PvData, ...] = ()
    batteries: tuple[BatteryData, ...] = ()
