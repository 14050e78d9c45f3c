"""The table that `plan` reads: one home's load, PV and prices, over the same intervals."""

from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from feederflex_inputs.net_load import devices_beside
from feederflex_inputs.phrases import listed
from feederflex_inputs.series.aligned import aligned, note_unused
from feederflex_inputs.series.even import LEFT_OPEN
from feederflex_inputs.series.meanings import BUY, LOAD, PV, SELL, role_of
from feederflex_inputs.series.model import LARGEST_VALUE, STANDBY_KW, Series, SeriesFile
from feederflex_inputs.series.options import ReadOptions, Source
from feederflex_inputs.series.reader import read_series
from feederflex_inputs.series.units import says
from feederflex_physics.arrays import Floats
from feederflex_physics.errors import InputError
from feederflex_physics.wall_clock import HOUR_S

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
    file = read_series(path, options, tolerant=True)
    source = Source(path, options, notes=list(file.notes))
    chosen = [_one(source, file, column) for column in COLUMNS]
    chosen += devices_beside(source, chosen[0], file.series)
    note_unused(source, file.series, chosen)
    chosen = _while_priced(source, chosen)
    times, step_s, values = aligned(source, chosen, MAX_INTERVALS)
    for series in chosen:
        _require_plausible(source, series)
    values[:, 0] += values[:, len(COLUMNS) :].sum(axis=1)
    if (standby_kw := -values[:, 1].clip(max=0)).any():
        source.note(f"{chosen[1].name}: slightly negative values were counted as load")
        values[:, :2] += standby_kw[:, None]
    return PlanTable(times, step_s, values[:, : len(COLUMNS)], tuple(source.notes))


def _one(source: Source, file: SeriesFile, column: str) -> Series:
    (kind, pattern), every = COLUMNS[column], file.series
    found = [series for series in every if series.name.lower() == column]
    found = found or [s for s in every if s.kind == kind and says(s.name, pattern)]
    if kind == "power":
        own = [s for s in found if role_of(s.name) == column.removesuffix("_kw")]
        found = own or [s for s in found if role_of(s.name) == "device"]
    if len(found) == 1:
        return found[0]
    has = listed((series.label for series in every), 20)
    cause = f"a plan needs one series such as {column}, and the file has: {has}"
    unitless = [name for name in file.unitless if says(name, pattern)]
    if found:
        cause += f"; name the four that it needs in {source.option('columns')}"
    elif unitless:
        way = "in its heading" if source.options.unit else f"with {source.option('unit')}"
        cause += f". {unitless[0]} has no unit; give it {way}"
    elif kind == "power" and any(series.kind in ("import", "export", "net") for series in every):
        cause += ". Import and export at the meter are not load and PV"
    elif source.options.columns:
        cause += f"; add it to {source.option('columns')}"
    else:
        cause += f"; add a column {column}, or give one that heading"
    raise source.fault(cause)


def _while_priced(source: Source, chosen: list[Series]) -> list[Series]:
    """Prices are published a day ahead, and so often end before the forecasts do."""

    def last_s(series: Series) -> float:
        series.require_read()
        return min(
            [series.end_s, *(g.start_s for g in series.long_gaps if g.end_s == series.end_s)]
        )

    def cut(series: Series) -> Series:
        count = int(np.ceil((end_s - series.start_s) / series.step_s))
        gaps = tuple(gap for gap in series.long_gaps if gap.start_s < end_s)
        notes = tuple(note for note in series.notes if gaps or not note.startswith(LEFT_OPEN))
        return replace(series, values=series.values[:count], long_gaps=gaps, notes=notes)

    ends_s = {series.name: last_s(series) for series in chosen if series.kind == "price"}
    end_s, load = min(ends_s.values()), chosen[0]
    # One interval is no plan, and a blank after it more likely a slip.
    if not load.start_s + 2 * min(s.step_s for s in chosen) <= end_s < load.end_s:
        return chosen
    source.note(
        f"the prices end at {load.clock.at(end_s):%Y-%m-%d %H:%M}, and so does the plan; the last"
        f" {(load.end_s - end_s) / HOUR_S:g} h of the file have no"
        f" {' or '.join(name for name in ends_s if ends_s[name] == end_s)}"
    )
    return [cut(series) for series in chosen]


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
