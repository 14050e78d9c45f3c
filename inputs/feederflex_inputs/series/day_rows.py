"""Tables with a row per day, and a column for each time of day."""

import re
from collections import defaultdict

import numpy as np

from feederflex_inputs.series.calendar_text import TIME_OF_DAY, clock_s
from feederflex_inputs.series.cells import Table
from feederflex_inputs.series.model import Column, Readings, Rows
from feederflex_inputs.series.stamps import Stamps
from feederflex_physics.arrays import Floats
from feederflex_physics.wall_clock import DAY_S

_NUMBERED = re.compile(r"(|h|hh|hr|he|hour|p|period|t|q|qh|interval|slot)[ _]?(\d\d?)", re.I)
_PER_DAY = (24, 48, 96)


def day_slots(table: Table, stamps: Stamps, names: dict[int, str]) -> dict[int, float]:
    """The columns that are times of day, and the seconds after midnight at which each starts."""
    source = table.source
    slots = [k for k, name in names.items() if TIME_OF_DAY.fullmatch(name)]
    if not slots:
        return {} if np.any(stamps.wall_s % DAY_S) else _numbered(table, names)
    clocks_s = np.array([clock_s(re.split("[-–]", names[k])[0])[0] for k in slots])
    closes = len(slots) > 1 and clocks_s[-1] in (0, DAY_S)
    clocks_s[-1] = DAY_S if closes else clocks_s[-1]
    if len(slots) < 2 or not np.all(np.diff(clocks_s) > 0):
        raise source.fault("the times of day in the headings must rise from left to right")
    if source.options.stamps == "end" or (closes and source.options.stamps is None):
        source.note("the times of day in the headings were read as the ends of intervals")
        clocks_s = np.r_[2 * clocks_s[0] - clocks_s[1], clocks_s[:-1]]
    return dict(zip(slots, clocks_s.tolist(), strict=True))


def _numbered(table: Table, names: dict[int, str]) -> dict[int, float]:
    """`hh_0` to `hh_47`, or `1` to `24`."""
    runs: dict[str, dict[int, int]] = defaultdict(dict)
    for k, name in names.items():
        if found := _NUMBERED.fullmatch(name):
            runs[found[1].lower()][k] = int(found[2])
    for run in runs.values():
        first, count = min(run.values()), len(run)
        if count in _PER_DAY and first < 2 and [*run.values()] == [*range(first, first + count)]:
            span = f"{names[min(run)]} to {names[max(run)]}"
            table.source.note(f"the columns {span} were read as the intervals of each day")
            return {k: (number - first) * DAY_S / count for k, number in run.items()}
    return {}


def unfolded(
    table: Table, stamps: Stamps, rows: Rows | slice, clocks_s: Floats, column: Column
) -> Readings:
    """`column` holds the days one after the other."""
    days_s, count = stamps.wall_s[rows], len(clocks_s)
    return Readings(
        np.add.outer(days_s, clocks_s).ravel(),
        np.repeat(stamps.offset_s[rows], count),
        np.repeat(table.lines[rows], count),
        [column],
        np.tile(np.r_[np.diff(clocks_s), clocks_s[-1] - clocks_s[-2]], len(days_s)),
        ends=False,
        zone=stamps.zone,
    )
