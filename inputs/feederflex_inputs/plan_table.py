"""The table that `plan` reads: one home's load, PV and prices, over the same intervals."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from feederflex_inputs.series.aligned import aligned
from feederflex_inputs.series.model import LARGEST_VALUE, STANDBY_KW, Series
from feederflex_inputs.series.options import ReadOptions, Source
from feederflex_inputs.series.reader import read_series
from feederflex_inputs.series.units import BUY, LOAD, PV, SELL, says
from feederflex_physics.arrays import Floats
from feederflex_physics.errors import InputError

MAX_INTERVALS = 10_000
# Each column's kind, and the words that its heading may have.
COLUMNS = {
    "load_kw": ("power", LOAD),
    "pv_kw": ("power", PV),
    "buy_price": ("price", BUY),
    "sell_price": ("price", SELL),
}


@dataclass(frozen=True)
class PlanTable:
    """`values` is `(intervals, COLUMNS)`. `times` are their starts, on the file's wall clock."""

    times: tuple[datetime, ...]
    step_s: float
    values: Floats
    notes: tuple[str, ...]

    @property
    def local_s(self) -> Floats:
        return np.array([t.replace(tzinfo=None) for t in self.times], "datetime64[s]").astype(float)


def read_plan_table(path: Path, options: ReadOptions) -> PlanTable:
    file = read_series(path, options)
    source = Source(path, options, notes=list(file.notes))
    chosen = [_one(source, file.series, column) for column in COLUMNS]
    times, step_s, values = aligned(source, chosen, MAX_INTERVALS)
    for series in chosen:
        _require_plausible(source, series)
    if (standby_kw := -values[:, 1].clip(max=0)).any():
        source.note(f"{chosen[1].name}: slightly negative values were counted as load")
        values[:, :2] += standby_kw[:, None]
    return PlanTable(times, step_s, values, tuple(source.notes))


def _one(source: Source, every: tuple[Series, ...], column: str) -> Series:
    kind, pattern = COLUMNS[column]
    found = [series for series in every if series.name.lower() == column]
    found = found or [s for s in every if s.kind == kind and says(s.name, pattern)]
    if len(found) == 1:
        return found[0]
    has = ", ".join(series.label for series in every[:20])
    cause = f"a plan needs one series such as {column}, and the file has: {has}"
    if found:
        cause += f"; choose with {source.option('columns')}"
    elif kind == "power" and any(series.kind in ("import", "export", "net") for series in every):
        cause += ". Import and export at the meter are not load and PV"
    elif not source.options.unit:
        cause += f". A column without a unit needs {source.option('unit')}"
    raise source.fault(cause)


def _require_plausible(source: Source, series: Series) -> None:
    def fault(row: int, cause: str) -> InputError:
        when = f"{series.name} at {series.clock.at(series.start_s + row * series.step_s)}"
        place = (0, when) if series.lines is None else (series.lines[row], series.name)
        return source.fault(f"{series.values[row]:g} {cause}", *place)

    if (huge := np.flatnonzero(np.abs(series.values) > LARGEST_VALUE)).size:
        raise fault(huge[0], f"is not within ±{LARGEST_VALUE:,.0f}")
    lowest = -STANDBY_KW if says(series.name, PV) else 0
    if series.kind != "price" and (negative := np.flatnonzero(series.values < lowest)).size:
        raise fault(negative[0], "is negative; load and PV are both positive")
