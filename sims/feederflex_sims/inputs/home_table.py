"""The table that `plan` reads: one home's load, PV and prices, over the same intervals."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from feederflex_physics.arrays import Floats
from feederflex_physics.errors import InputError
from feederflex_sims.inputs.series.model import Series
from feederflex_sims.inputs.series.options import ReadOptions, Source
from feederflex_sims.inputs.series.reader import read_series
from feederflex_sims.inputs.series.units import says

MAX_INTERVALS = 10_000
# Each column's kind, and the words that its heading may have.
COLUMNS = {
    "load_kw": ("power", "load|consumption|demand"),
    "pv_kw": ("power", "pv|solar|generation"),
    "buy_price": ("price", "buy|buying|import"),
    "sell_price": ("price", "sell|selling|export|feed in"),
}
_LARGEST_VALUE = 1e6
_STANDBY_KW = 0.05  # What an inverter may draw at night


@dataclass(frozen=True)
class HomeTable:
    """`values` is `(intervals, COLUMNS)`. `times` are their starts, on the file's wall clock."""

    times: tuple[datetime, ...]
    step_s: float
    values: Floats
    notes: tuple[str, ...]

    @property
    def local_s(self) -> Floats:
        return np.array([t.replace(tzinfo=None) for t in self.times], "datetime64[s]").astype(float)


def read_home_table(path: Path, options: ReadOptions) -> HomeTable:
    file = read_series(path, options)
    source = Source(path, options, notes=list(file.notes))
    chosen = [_one(source, file.series, column) for column in COLUMNS]
    if len({(series.start_s, series.end_s) for series in chosen}) > 1:
        spans = (f"{s.name} {s.clock.at(s.start_s)} to {s.clock.at(s.end_s)}" for s in chosen)
        raise source.fault(f"the series must cover the same time: {'; '.join(spans)}")
    finest = min(chosen, key=lambda series: series.step_s)
    if (count := len(finest.values)) > MAX_INTERVALS:
        raise source.fault(f"has {count} intervals, and a plan takes up to {MAX_INTERVALS}")
    edges_s = finest.start_s + finest.step_s * np.arange(count + 1, dtype=float)
    values = np.column_stack([series.profile().means(edges_s) for series in chosen])
    for series in chosen:
        _require_plausible(source, series)
        source.notes.extend(f"{series.name}: {note}" for note in series.notes)
    if (standby_kw := -values[:, 1].clip(max=0)).any():
        source.note(f"{chosen[1].name}: slightly negative values were counted as load")
        values[:, :2] += standby_kw[:, None]
    times = tuple(map(finest.clock.at, edges_s[:-1].tolist()))
    return HomeTable(times, finest.step_s, values, tuple(source.notes))


def _one(source: Source, every: tuple[Series, ...], column: str) -> Series:
    kind, pattern = COLUMNS[column]
    found = [series for series in every if series.name.lower() == column]
    found = found or [s for s in every if s.kind == kind and says(s.name, pattern)]
    if len(found) == 1:
        return found[0]
    has = ", ".join(f"{series.name} ({series.kind})" for series in every[:20])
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

    if (huge := np.flatnonzero(np.abs(series.values) > _LARGEST_VALUE)).size:
        raise fault(huge[0], f"is not within ±{_LARGEST_VALUE:,.0f}")
    lowest = -_STANDBY_KW if says(series.name, COLUMNS["pv_kw"][1]) else 0
    if series.kind != "price" and (negative := np.flatnonzero(series.values < lowest)).size:
        raise fault(negative[0], "is negative; load and PV are both positive")
