"""The load that `flatten` reads: one series, or load less PV, or import less export."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from feederflex_physics.arrays import Floats
from feederflex_sims.inputs.home_table import COLUMNS
from feederflex_sims.inputs.series.model import Series
from feederflex_sims.inputs.series.options import ReadOptions, Source
from feederflex_sims.inputs.series.reader import read_series
from feederflex_sims.inputs.series.units import says

_LARGEST_KW = 1e7


@dataclass(frozen=True)
class NetLoad:
    """`times` are the intervals' starts, on the file's wall clock."""

    times: tuple[datetime, ...]
    step_s: float
    load_kw: Floats
    notes: tuple[str, ...]


def read_net_load(path: Path, options: ReadOptions, most_intervals: int) -> NetLoad:
    file = read_series(path, options)
    source = Source(path, options, notes=list(file.notes))
    chosen = _choose(source, file.series)
    if len({(series.start_s, series.end_s) for series in chosen}) > 1:
        raise source.fault(f"{chosen[0].name} and {chosen[1].name} must cover the same time")
    finest = min(chosen, key=lambda series: series.step_s)
    if (count := len(finest.values)) > most_intervals:
        raise source.fault(f"has {count:,} intervals, and the limit here is {most_intervals:,}")
    edges_s = finest.start_s + finest.step_s * np.arange(count + 1, dtype=float)
    times = tuple(map(finest.clock.at, edges_s[:-1].tolist()))
    load_kw = np.zeros(count)
    for series in chosen:
        profile = series.profile()
        if (huge := np.flatnonzero(np.abs(series.values) > _LARGEST_KW)).size:
            line = 0 if series.lines is None else series.lines[huge[0]]
            cause = f"{series.values[huge[0]]:g} kW is not within ±{_LARGEST_KW:,.0f}"
            raise source.fault(cause, line, series.name)
        if _feeds_in(series) and series.values.mean() < 0:
            raise source.fault("is mostly negative; PV and export are positive", 0, series.name)
        load_kw += profile.means(edges_s) * (-1 if _feeds_in(series) else 1)
        source.notes.extend(f"{series.name}: {note}" for note in series.notes)
    return NetLoad(times, finest.step_s, load_kw, tuple(source.notes))


def _feeds_in(series: Series) -> bool:
    return series.kind == "export" or says(series.name, COLUMNS["pv_kw"][1])


def _choose(source: Source, every: tuple[Series, ...]) -> list[Series]:
    powers = [series for series in every if series.kind not in ("price", "irradiance")]
    powers.sort(key=_feeds_in)
    signs, kinds = [_feeds_in(each) for each in powers], [each.kind for each in powers]
    if len(powers) == 1:
        if signs[0]:
            source.note(f"{powers[0].name} was taken as a negative load")
        return powers
    if signs == [False, True] and kinds in (["power", "power"], ["import", "export"]):
        source.note(f"the load is {powers[0].name} less {powers[1].name}")
        return powers
    has = ", ".join(f"{series.name} ({series.kind})" for series in every[:20])
    way = f"choose with {source.option('columns')}" if powers else f"see {source.option('unit')}"
    raise source.fault(
        f"needs one series of load, or load and PV, or import and export, and has: {has}; {way}"
    )
