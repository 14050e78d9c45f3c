"""The load that `flatten` reads: one series, or load less PV, or import less export."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from feederflex_inputs.phrases import listed
from feederflex_inputs.series.aligned import aligned, note_unused
from feederflex_inputs.series.meanings import role_of
from feederflex_inputs.series.model import Series, SeriesFile
from feederflex_inputs.series.options import ReadOptions, Source
from feederflex_inputs.series.reader import read_series
from feederflex_inputs.series.units import says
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
    file = read_series(path, options, tolerant=True)
    source = Source(path, options, notes=list(file.notes))
    chosen = _choose(source, file)
    note_unused(source, file.series, chosen)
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


def devices_beside(source: Source, load: Series, every: Sequence[Series]) -> list[Series]:
    """A car or a heat pump in a column of its own adds to the load, unless that is a total."""
    others = (series for series in every if series is not load and series.kind == "power")
    devices = [series for series in others if role_of(series.name) == "device"]
    if not devices or load.kind != "power" or says(load.name, "total|gesamt|totaal|whole"):
        return []
    source.note(
        f"added to {load.name} as fixed load: {listed(each.name for each in devices)}; if it holds"
        f" that already, name the other series in {source.option('columns')}"
    )
    return devices


def _feeds_in(series: Series) -> bool:
    return series.kind == "export" or role_of(series.name) == "pv"


def _choose(source: Source, file: SeriesFile) -> list[Series]:
    powers = [series for series in file.series if series.kind not in ("price", "irradiance")]
    if len(powers) == 1:
        if _feeds_in(powers[0]):
            source.note(f"{powers[0].name} was taken as a negative load")
        elif powers[0].kind != "power" or role_of(powers[0].name) != "load":
            source.note(f"{powers[0].label} was taken as the load")
        return powers
    main = sorted((each for each in powers if role_of(each.name) != "device"), key=_feeds_in)
    signs, kinds = [_feeds_in(each) for each in main], [each.kind for each in main]
    paired = signs == [False, True] and kinds in (["power", "power"], ["import", "export"])
    if paired:
        source.note(f"the load is {main[0].name} less {main[1].name}")
    if paired or (signs == [False] and (kinds != ["power"] or role_of(main[0].name) == "load")):
        return main + devices_beside(source, main[0], powers)
    has = listed((series.label for series in file.series), 20)
    cause = f"needs one series of load, or load and PV, or import and export, and has: {has}"
    if powers:
        cause += f"; choose with {source.option('columns')}"
    elif file.unitless:
        cause += f"; to read {listed(file.unitless)}, give {source.option('unit')}"
    raise source.fault(cause)
