"""Several series of one file, over the same intervals."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from feederflex_inputs.phrases import listed
from feederflex_inputs.series.model import Series
from feederflex_inputs.series.options import MOST_LISTED, Source
from feederflex_physics.arrays import Floats


class Aligned(NamedTuple):
    """`values` is `(intervals, series)`. `times` are their starts, on the file's wall clock."""

    times: tuple[datetime, ...]
    step_s: float
    values: Floats


def note_unused(source: Source, every: Sequence[Series], used: Sequence[Series]) -> None:
    names = {series.name for series in used}
    if unused := [series.label for series in every if series.name not in names]:
        source.note(f"not used: {listed(unused, MOST_LISTED)}")


def aligned(source: Source, chosen: Sequence[Series], most_intervals: int) -> Aligned:
    """At the finest of their steps. Their notes join those of `source`."""
    for series in chosen:
        series.require_read()
    if len({(series.start_s, series.end_s) for series in chosen}) > 1:
        spans = (f"{s.name} {s.clock.at(s.start_s)} to {s.clock.at(s.end_s)}" for s in chosen)
        raise source.fault(f"the series must cover the same time: {'; '.join(spans)}")
    finest = min(chosen, key=lambda series: series.step_s)
    if (count := len(finest.values)) > most_intervals:
        raise source.fault(f"has {count:,} intervals, and the limit here is {most_intervals:,}")
    edges_s = finest.start_s + finest.step_s * np.arange(count + 1, dtype=float)
    values = np.column_stack([series.profile().means(edges_s) for series in chosen])
    source.notes.extend(f"{series.name}: {note}" for series in chosen for note in series.notes)
    return Aligned(tuple(map(finest.clock.at, edges_s[:-1].tolist())), finest.step_s, values)
