"""The load that `flatten` reads: one series, or load less PV, or import less export."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from feederflex_inputs.series.aligned import aligned
from feederflex_inputs.series.model import Series
from feederflex_inputs.series.options import ReadOptions, Source
from feederflex_inputs.series.reader import read_series
from feederflex_inputs.series.units import PV, says
from feederflex_physics.arrays import Floats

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
    times, step_s, values = aligned(source, chosen, most_intervals)
    for series in chosen:
        if (huge := np.flatnonzero(np.abs(series.values) > _LARGEST_KW)).size:
            line = 0 if series.lines is None else series.lines[huge[0]]
            cause = f"{series.values[huge[0]]:g} kW is not within ±{_LARGEST_KW:,.0f}"
            raise source.fault(cause, line, series.name)
        if _feeds_in(series) and series.values.mean() < 0:
            raise source.fault("is mostly negative; PV and export are positive", 0, series.name)
    load_kw = values @ [-1.0 if _feeds_in(series) else 1.0 for series in chosen]
    return NetLoad(times, step_s, load_kw, tuple(source.notes))


def _feeds_in(series: Series) -> bool:
    return series.kind == "export" or says(series.name, PV)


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
    has = ", ".join(series.label for series in every[:20])
    way = f"choose with {source.option('columns')}" if powers else f"see {source.option('unit')}"
    raise source.fault(
        f"needs one series of load, or load and PV, or import and export, and has: {has}; {way}"
    )
