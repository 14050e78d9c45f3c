"""Readings as a file holds them, and the evenly spaced series that they become."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta, tzinfo
from datetime import timezone as fixed_zone

import numpy as np
from numpy.typing import NDArray

from feederflex_inputs.series.units import Kind, Unit
from feederflex_physics.arrays import Floats
from feederflex_physics.errors import InputError
from feederflex_physics.profile import Profile
from feederflex_physics.wall_clock import HOUR_S

Rows = NDArray[np.intp]

LARGEST_VALUE = 1e6  # of a home's power, or of a price
STANDBY_KW = 0.05  # what an inverter may draw at night


@dataclass(frozen=True)
class Column:
    """`counter` is None where only the values can tell. Short gaps are filled if `bridged`."""

    name: str
    unit: Unit
    kind: Kind
    values: Floats
    counter: bool | None = None
    aliases: tuple[str, ...] = ()
    bridged: bool = True


@dataclass(frozen=True)
class Readings:
    """Columns that share their times, in the file's order. A line of 0 is unknown.

    `wall_s` is the time as written, and `offset_s` is NaN where none was. `zone` is what a
    heading or the format says. `ends` is None where the file does not say what its times mark.
    """

    wall_s: Floats
    offset_s: Floats
    lines: Rows
    columns: list[Column]
    length_s: Floats | None = None
    ends: bool | None = None
    zone: str | None = None
    typical: bool = False


@dataclass(frozen=True)
class Clock:
    """The wall clock of a file: a zone, or the offsets as written and when each began.

    With neither, the times were taken as they stand, as if in UTC.
    """

    zone: tzinfo | None = None
    offsets: tuple[tuple[float, float], ...] = ()

    def at(self, time_s: float) -> datetime:
        if self.zone:
            return datetime.fromtimestamp(time_s, self.zone)
        if not self.offsets:
            return datetime(1970, 1, 1) + timedelta(seconds=time_s)
        begun = [offset for since, offset in self.offsets if since <= time_s]
        offset_s = begun[-1] if begun else self.offsets[0][1]
        return datetime.fromtimestamp(time_s, fixed_zone(timedelta(seconds=offset_s)))


@dataclass(frozen=True)
class Gap:
    """A gap that was too long to fill unasked, with the message that refuses it."""

    start_s: float
    end_s: float
    message: str


@dataclass(frozen=True)
class Series:
    """Means over even intervals, in kW, W/m² or per kWh. `gaps` counts intervals with no data.

    `values` may be NaN within `long_gaps`, so compute with `profile`, which refuses those.
    `aliases` are the keys and the heading of a series in a long table. A `typical` year stands for
    any year. A series with a `fault` could not be read, and has only its name and its kind.
    """

    name: str
    kind: Kind
    start_s: float
    step_s: float
    values: Floats
    clock: Clock
    gaps: int = 0
    long_gaps: tuple[Gap, ...] = ()
    notes: tuple[str, ...] = ()
    lines: Rows | None = field(default=None, repr=False)
    aliases: tuple[str, ...] = ()
    typical: bool = False
    fault: str = ""

    def require_read(self) -> None:
        if self.fault:
            raise InputError(self.fault)

    @property
    def label(self) -> str:
        """As a message lists it."""
        return f"{self.name} ({self.kind})"

    @property
    def end_s(self) -> float:
        return self.start_s + self.step_s * len(self.values)

    @property
    def energy_kwh(self) -> float:
        """Per square metre for irradiance."""
        total = float(np.nansum(self.values)) * self.step_s / HOUR_S
        return total / 1000 if self.kind == "irradiance" else total

    def profile(self, start_s: float = -np.inf, end_s: float = np.inf) -> Profile:
        """The intervals that overlap a span of time, if no long gap lies in it."""
        self.require_read()
        for gap in self.long_gaps:
            if gap.start_s < end_s and gap.end_s > start_s:
                raise InputError(gap.message)
        span = (np.array([start_s, end_s]) - self.start_s) / self.step_s
        first, last = np.clip([np.floor(span[0]), np.ceil(span[1])], 0, len(self.values))
        values = self.values[int(first) : int(last)]
        return Profile(self.start_s + self.step_s * float(first), self.step_s, values)


@dataclass(frozen=True)
class SeriesFile:
    """`notes` are about the file as a whole; each series has its own too.

    `unitless` are the columns that a unit would make series of.
    """

    series: tuple[Series, ...]
    notes: tuple[str, ...]
    unitless: tuple[str, ...] = ()
