"""Reads a table's times as they are written: in one column or several, or as a range."""

import re
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from feederflex_inputs.phrases import listed
from feederflex_inputs.series.calendar_text import (
    DATED,
    TIME_OF_DAY,
    clock_s,
)
from feederflex_inputs.series.cells import Table
from feederflex_inputs.series.moments import RANGE, moments
from feederflex_inputs.series.options import zone_named
from feederflex_inputs.series.stated_zone import OPEN_METEO, column_zone, title_zone, zone_column
from feederflex_inputs.series.time_parts import days_in_parts, part_columns, times_of_day
from feederflex_inputs.series.units import says, unit_in
from feederflex_physics.arrays import Floats
from feederflex_physics.wall_clock import DAY_S

_TIME = "time|date|datetime|timestamp|epoch|unix|ts|start|year|month|day|hour|minute"
_START = r"\w*start\w*|from|begin\w*|van|von|fra|desde|d[eé]but"
_END = r"(interval|period|time)?end(ing|time|date)?|to|until|tot|til|hasta|bis|ende|fin"
_OTHER_TIME = r"creat\w+|updated?|modified|publish\w*|issued?|received|inserted|exported|run"
_SAMPLE_ROWS = 100
_SPREADSHEET_EPOCH_DAYS = 25_569


@dataclass(frozen=True)
class Stamps:
    """A value for each row, as in `Readings`. `used` are the columns that held them."""

    wall_s: Floats
    offset_s: Floats
    used: list[int]
    length_s: Floats | None = None
    ends: bool | None = None
    zone: str | None = None
    typical: bool = False


def read_stamps(table: Table) -> Stamps:
    source, parts = table.source, part_columns(table)
    given = source.options.start and source.options.step_minutes
    if table.date_column is not None:
        stamps = _written(table)
    elif not given and (days := days_in_parts(table, parts)):
        unknown = np.full(len(table.body), np.nan)
        stamps = Stamps(days[0], unknown, days[1], typical="year" not in parts)
    elif numbers := _as_numbers(table):
        stamps = numbers
    else:
        return _from_options(table)
    if source.options.start or source.options.step_minutes:
        unused = " and ".join(map(source.option, ("start", "step_minutes")))
        source.note(f"the file has dates, so {unused} were not used")
    dates_only = stamps.length_s is None and not np.any(stamps.wall_s % DAY_S)
    stamps = _zoned(table, stamps)
    if dates_only and (times := times_of_day(table, parts, stamps.wall_s, stamps.zone)):
        stamps = replace(
            stamps,
            wall_s=stamps.wall_s + times.seconds,
            offset_s=stamps.offset_s if times.offset_s is None else times.offset_s,
            used=stamps.used + times.used,
            length_s=None if times.length_s is None else np.full(len(table.body), times.length_s),
            zone=column_zone(table, times.used) or stamps.zone,
        )
    if stamps.ends is None and _is_open_meteo_radiation(table):
        source.note("times were read as the ends of intervals, as Open-Meteo's radiation has them")
        return replace(stamps, ends=True)
    return stamps


def _is_open_meteo_radiation(table: Table) -> bool:
    means = (says(cell, "(radiation|irradiance)(?! instant)") for r in table.headings for cell in r)
    return any(re.match(OPEN_METEO, line) for line in table.prose) and any(means)


def _zoned(table: Table, stamps: Stamps) -> Stamps:
    """With what the file says elsewhere, if the times' own headings say nothing."""
    if stamps.zone or np.isfinite(stamps.offset_s).all():
        return stamps
    if (found := zone_column(table)) is None:
        return replace(stamps, zone=title_zone(table))
    column, zone, offsets_s = found
    offsets_s = stamps.offset_s if offsets_s is None else offsets_s
    return replace(stamps, offset_s=offsets_s, zone=zone, used=[*stamps.used, column])


def _written(table: Table) -> Stamps:
    assert table.date_column is not None
    first = [str(cell) for cell in table.body.iloc[0]]
    dates = [
        k
        for k, cell in enumerate(first)
        if k == table.date_column or (DATED.match(cell) and not re.fullmatch(r"\d+(\.\d+)?", cell))
    ]
    clocks = [k for k, cell in enumerate(first) if TIME_OF_DAY.fullmatch(cell)]
    if len(dates) > 1 and not clocks:  # A date that never changes is that of the request.
        dates = [k for k in dates if (table.body[k] != table.body[k].iloc[0]).any()] or dates
    # An end may stand before its start.
    dates.sort(key=lambda k: (says(table.heading(k), _END), k != table.date_column))
    clocks.sort(key=lambda k: says(table.heading(k), _END))
    best = _surest(table, dates, bool(clocks))
    dates = [best, *(k for k in dates if k != best and says(table.heading(k), _END))]
    if clocks and _has_clock(table, best):
        clocks = []
    own = dates[:1] + clocks[:1]
    heading = " ".join(map(table.heading, own))
    wall_s, offsets_s, length_s = moments(table, *own)
    other, used = [(dates[1:] or dates)[0], *clocks[1:2]], own
    paired = other != own and len(other) == len(own) and not says(heading, _END)
    if length_s is None and paired and says(" ".join(map(table.heading, other)), _END):
        end_s, end_offsets_s, _ = moments(table, *other)
        length_s = end_s - wall_s - np.nan_to_num(end_offsets_s - offsets_s)
        length_s, used = length_s if dates[1:] else length_s % DAY_S, own + other
    starts = length_s is not None or says(heading, _START)
    ends = False if starts else True if says(heading, _END) else None
    # PVGIS alone writes `20160101:0010`, and always in UTC.
    zone = "UTC" if re.fullmatch(r"\d{8}:\d{4}", first[own[0]]) else column_zone(table, own)
    return Stamps(wall_s, offsets_s, used, length_s, ends, zone)


def _sample(table: Table, column: int) -> list[tuple[float, float]]:
    """The times of day and the offsets of the first rows, and of some throughout."""
    cells = table.body[column]
    sample = [*cells.iloc[:_SAMPLE_ROWS], *cells.iloc[:: len(cells) // _SAMPLE_ROWS + 1]]
    found = (DATED.match(str(cell)) for cell in sample)
    return [clock_s(RANGE.split(each[2])[0]) for each in found if each]


def _has_clock(table: Table, column: int) -> bool:
    return len({seconds for seconds, _ in _sample(table, column) if seconds >= 0}) > 1


def _surest(table: Table, dates: list[int], clocks: bool) -> int:
    """Of columns that tell the same times in different ways, the one that leaves least open."""
    if len(dates) == 1 or (clocks and not _has_clock(table, dates[0])):
        return dates[0]
    ends = says(table.heading(dates[0]), _END)
    alike = [
        k
        for k in dates
        if says(table.heading(k), _END) == ends
        and not says(table.heading(k), _OTHER_TIME)
        and _has_clock(table, k)
    ]

    def doubt(k: int) -> int:
        if np.isfinite(_sample(table, k)[0][1]) or column_zone(table, [k]):
            return 0
        return 1 if says(table.heading(k), "local") else 2  # which is what a given zone describes

    return min(alike, key=doubt, default=dates[0])


def _timed(table: Table) -> list[int]:
    """The columns whose headings speak of time."""
    headings = map(table.heading, range(table.body.shape[1]))
    return [k for k, text in enumerate(headings) if says(text, _TIME) and not unit_in(text)]


def _as_numbers(table: Table) -> Stamps | None:
    source, rows = table.source, len(table.body)
    for column in _timed(table) or ([0] if table.headings and not table.heading(0) else []):
        values, _ = table.numbers(column)
        for per_second in (1, 1e3, 1e6, 1e9):
            if np.all((values > 3e8 * per_second) & (values < 7e9 * per_second)):
                source.note("the times were read as Unix time")
                return Stamps(values / per_second, np.zeros(rows), [column])
        if source.options.start is None and np.all((values > 30_000) & (values < 80_000)):
            source.note("the times were read as a spreadsheet's day numbers")
            wall_s = np.round((values - _SPREADSHEET_EPOCH_DAYS) * DAY_S)
            zone = column_zone(table, [column])
            return Stamps(wall_s, np.full(rows, np.nan), [column], zone=zone)
    return None


def _from_options(table: Table) -> Stamps:
    source, rows, timed = table.source, len(table.body), _timed(table)
    if source.options.start is None or source.options.step_minutes is None:
        raise source.fault(
            "found no dates such as 2024-06-10 08:00; for a file without them, give"
            f" {source.option('start')} and {source.option('step_minutes')}"
        )
    start, step_s = datetime.fromisoformat(source.options.start), 60 * source.options.step_minutes
    if start.tzinfo is None and source.options.timezone:
        start = start.replace(tzinfo=zone_named(source.options.timezone))
    offset = start.utcoffset()
    first_s = (start.replace(tzinfo=None) - datetime(1970, 1, 1)).total_seconds()
    offsets_s = np.full(rows, np.nan if offset is None else offset.total_seconds())
    wall_s = first_s + step_s * np.arange(rows, dtype=float)
    if timed:
        unused = listed(map(table.heading, timed))
        source.note(f"the times follow from {source.option('start')}, and not from {unused}")
    return Stamps(wall_s, offsets_s, timed, np.full(rows, step_s), ends=False)
