"""Typical years, whose months come from different years, and which stand for any year."""

import calendar
from dataclasses import replace

import numpy as np

from feederflex_inputs.series.model import Gap, Readings, Series
from feederflex_inputs.series.options import Source
from feederflex_physics.arrays import Booleans, Floats
from feederflex_physics.wall_clock import DAY_S, HOUR_S

COMMON_YEAR = 2001  # for a file that names none
_YEAR_S = 365 * DAY_S


def _months(wall_s: Floats) -> "np.ndarray[tuple[int, ...], np.dtype[np.datetime64]]":
    return (wall_s // DAY_S).astype(int).astype("datetime64[D]").astype("datetime64[M]")


def _year(wall_s: float) -> int:
    return 1970 + int(_months(np.array([wall_s])).astype(int)[0]) // 12


def _in_year(wall_s: Floats, year: int) -> Floats:
    """The same date and time of day. In a common year, 29 February becomes the 28th."""
    months = _months(wall_s)
    there = (months.astype(int) % 12 + 12 * (year - 1970)).astype("datetime64[M]")
    own_s, first_s, next_s = (
        each.astype("datetime64[s]").astype(float) for each in (months, there, there + 1)
    )
    moved_s = first_s + wall_s - own_s
    return np.asarray(moved_s - DAY_S * (moved_s >= next_s))


def _is_leap_day(wall_s: Floats) -> Booleans:
    months = _months(wall_s)
    day = wall_s // DAY_S - months.astype("datetime64[D]").astype(int) + 1
    return np.asarray((months.astype(int) % 12 == 1) & (day == 29))


def in_one_year(source: Source, readings: Readings) -> Readings:
    """Readings that run through the calendar while their year jumps are put in their first year."""
    wall_s, steps_s = readings.wall_s, np.diff(readings.wall_s)
    jumps = np.abs(steps_s) > _YEAR_S - 2 * DAY_S
    if not steps_s.size or not (jumps.any() or readings.typical):
        return readings
    step_s = float(np.median(steps_s))
    if not 0 < step_s <= HOUR_S:
        return readings
    # Where times mark ends, the midnight with which a month ends belongs to that month.
    before_jumps_s = wall_s[np.r_[steps_s != step_s, True]]
    closing = float(np.all(before_jumps_s % DAY_S == 0))
    year = _year(wall_s[0])
    if jumps.any() or np.any(steps_s == step_s + DAY_S):
        year += calendar.isleap(year)
    inner_s = wall_s - closing
    kept = calendar.isleap(year) | ~_is_leap_day(inner_s)
    moved_s = (_in_year(inner_s, year) + closing)[kept]
    if len(moved_s) < 2 or np.any(np.diff(moved_s) != step_s):
        one_year = bool(np.ptp(wall_s) <= _YEAR_S + DAY_S)
        return replace(readings, typical=readings.typical and one_year)
    text = f"read as a typical year, and dated {year}; a scenario can use it in any year"
    source.note(text + ". 29 February was left out" * (not kept.all()))
    return replace(
        readings,
        wall_s=moved_s,
        offset_s=readings.offset_s[kept],
        lines=readings.lines[kept],
        columns=[replace(column, values=column.values[kept]) for column in readings.columns],
        length_s=None if readings.length_s is None else np.full(len(moved_s), step_s),
        typical=True,
    )


def in_years_of(series: Series, start_s: float, end_s: float) -> Series:
    """A typical year, repeated from `start_s` to `end_s`. Part of one is moved to their year."""
    offset = series.clock.at(series.start_s).utcoffset()
    offset_s, step_s = offset.total_seconds() if offset else 0.0, series.step_s
    first_s, count = series.start_s + offset_s, len(series.values)
    own_year = _year(first_s + step_s * count / 2)
    if step_s * count < _YEAR_S:
        middle_s = np.array([first_s + step_s * count / 2])
        year = _year((start_s + end_s) / 2)
        year = min(
            (year - 1, year, year + 1),
            key=lambda each: abs(_in_year(middle_s, each)[0] - (start_s + end_s) / 2),
        )
        ends_s = _in_year(np.array([first_s, first_s + step_s * (count - 1)]), year)
        start_s, end_s = ends_s[0] - offset_s, ends_s[1] + step_s - offset_s
    numbers = np.arange((start_s - series.start_s) // step_s, (end_s - series.start_s) / step_s)
    times_s = series.start_s + step_s * numbers
    rows = ((_in_year(times_s + offset_s, own_year) - first_s) // step_s).astype(int) % count
    gaps = []
    for gap in series.long_gaps:
        own_s = series.start_s + step_s * rows
        inside = np.r_[False, (own_s >= gap.start_s) & (own_s < gap.end_s), False]
        for first, last in np.flatnonzero(np.diff(inside)).reshape(-1, 2):
            gaps.append(Gap(times_s[first], times_s[last - 1] + step_s, gap.message))
    values = series.values[rows]
    return replace(
        series, start_s=float(times_s[0]), values=values, long_gaps=tuple(gaps), lines=None
    )
