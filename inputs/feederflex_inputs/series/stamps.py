"""Reads a table's times as they are written: in one column or several, or as a range."""

import re
from dataclasses import dataclass, replace
from datetime import date, datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from feederflex_inputs.phrases import listed
from feederflex_inputs.series.calendar_text import (
    DATED,
    TIME_OF_DAY,
    clock_s,
    date_parts,
    offset_s,
)
from feederflex_inputs.series.cells import Table
from feederflex_inputs.series.options import Source, zone_named
from feederflex_inputs.series.stated_zone import column_zone, title_zone, zone_column
from feederflex_inputs.series.time_parts import days_in_parts, part_columns, times_of_day
from feederflex_inputs.series.units import says, unit_in
from feederflex_physics.arrays import Floats
from feederflex_physics.wall_clock import DAY_S

_TIME = "time|date|datetime|timestamp|epoch|unix|ts|start|year|month|day|hour|minute"
_START = r"\w*start\w*|from|begin\w*|van|von|début"
_END = r"(interval|period|time)?end(ing|time|date)?|to|until|tot|bis|ende|fin"
_RANGE = re.compile(r"\s+(?:-|–|to)\s+|–")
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
    else:
        return _without_dates(table)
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
    means = (
        re.search(r"(radiation|irradiance) \(", cell) for row in table.headings for cell in row
    )
    return any(line.startswith("utc_offset_seconds:") for line in table.prose) and any(means)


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
    # An end may stand before its start.
    dates.sort(key=lambda k: (says(table.heading(k), _END), k != table.date_column))
    clocks.sort(key=lambda k: says(table.heading(k), _END))
    best = _surest(table, dates, bool(clocks))
    dates = [best, *(k for k in dates if k != best and says(table.heading(k), _END))]
    if clocks and _has_clock(table, best):
        clocks = []
    own = dates[:1] + clocks[:1]
    heading = " ".join(map(table.heading, own))
    wall_s, offsets_s, length_s = _moments(table, *own)
    other, used = [(dates[1:] or dates)[0], *clocks[1:2]], own
    paired = other != own and len(other) == len(own) and not says(heading, _END)
    if length_s is None and paired and says(" ".join(map(table.heading, other)), _END):
        end_s, end_offsets_s, _ = _moments(table, *other)
        length_s = end_s - wall_s - np.nan_to_num(end_offsets_s - offsets_s)
        length_s, used = length_s if dates[1:] else length_s % DAY_S, own + other
    starts = length_s is not None or says(heading, _START)
    ends = False if starts else True if says(heading, _END) else None
    # PVGIS alone writes `20160101:0010`, and always in UTC.
    zone = "UTC" if re.fullmatch(r"\d{8}:\d{4}", first[own[0]]) else column_zone(table, own)
    return Stamps(wall_s, offsets_s, used, length_s, ends, zone)


def _sample(table: Table, column: int) -> list[tuple[float, float]]:
    """The times of day and the offsets of the first rows."""
    found = (DATED.match(str(cell)) for cell in table.body[column].iloc[:_SAMPLE_ROWS])
    return [clock_s(_RANGE.split(each[2])[0]) for each in found if each]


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


def _without_dates(table: Table) -> Stamps:
    source, rows = table.source, len(table.body)
    unknown = np.full(rows, np.nan)
    headings = [table.heading(k) for k in range(table.body.shape[1])]
    timed = [k for k, text in enumerate(headings) if says(text, _TIME) and not unit_in(text)]
    for column in timed or ([0] if table.headings and not headings[0] else []):
        values, _ = table.numbers(column)
        for per_second in (1, 1e3, 1e6, 1e9):
            if np.all((values > 3e8 * per_second) & (values < 7e9 * per_second)):
                source.note("the times were read as Unix time")
                return Stamps(values / per_second, np.zeros(rows), [column])
        if source.options.start is None and np.all((values > 30_000) & (values < 80_000)):
            source.note("the times were read as a spreadsheet's day numbers")
            wall_s = np.round((values - _SPREADSHEET_EPOCH_DAYS) * DAY_S)
            return _zoned(
                table, Stamps(wall_s, unknown, [column], zone=column_zone(table, [column]))
            )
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
    offsets_s = unknown if offset is None else np.full(rows, offset.total_seconds())
    wall_s = first_s + step_s * np.arange(rows, dtype=float)
    if timed:
        unused = listed(headings[k] for k in timed)
        source.note(f"the times follow from {source.option('start')}, and not from {unused}")
    return Stamps(wall_s, offsets_s, timed, np.full(rows, step_s), ends=False)


def _moments(
    table: Table, date_column: int, clock_column: int | None = None
) -> tuple[Floats, Floats, Floats | None]:
    """Wall times, offsets, and lengths if the cells are ranges."""
    if clock_column is None and (plain := _iso(table.body[date_column])):
        return *plain, None
    texts = table.texts(date_column)
    if clock_column is not None:
        clocks = table.texts(clock_column).replace("", "(no time)")
        clocks = clocks.str.replace(r"^(\d\d?:\d\d)-(?=\d\d?:\d\d$)", r"\1 - ", regex=True)
        texts = texts.str.replace(r"[ T]00:00(:00)?$", "", regex=True) + " " + clocks
    if not _RANGE.search(texts.iloc[0]):
        return *_parsed(table, texts, date_column), None
    halves = texts.str.split(_RANGE.pattern, n=1, expand=True, regex=True).fillna("")
    wall_s, offsets_s = _parsed(table, halves[0], date_column)
    if DATED.match(halves[1].iloc[0]):
        end_s, end_offsets_s = _parsed(table, halves[1], date_column)
        return wall_s, offsets_s, end_s - wall_s - np.nan_to_num(end_offsets_s - offsets_s)
    end_s, _ = _parsed(table, "1970-01-01 " + halves[1], date_column)
    return wall_s, offsets_s, (end_s - wall_s) % DAY_S


def _iso(cells: "pd.Series[str]") -> tuple[Floats, Floats] | None:
    """The quick way, for a column that is ISO 8601 throughout."""
    texts = pa.array(cells, pa.string(), from_pandas=True)
    if texts.null_count:
        return None
    zoned = bool(re.search(r":\d\d(\.\d+)?(Z|[-+]\d\d:\d\d)$", cells.iloc[0]))
    try:
        moments = texts.cast(pa.timestamp("ns", "UTC" if zoned else None))
    except pa.ArrowInvalid:
        return None
    seconds = moments.cast(pa.int64()).to_numpy() // 1000 / 1e6
    if not zoned:
        return seconds, np.full(len(seconds), np.nan)
    endings = pc.utf8_slice_codeunits(texts, -6).dictionary_encode()
    known = [0 if end[-1] == "Z" else offset_s(end) for end in endings.dictionary.to_pylist()]
    if None in known:
        return None
    offsets_s = np.array(known, dtype=float)[endings.indices.to_numpy()]
    return seconds + offsets_s, offsets_s


def _parsed(table: Table, texts: "pd.Series[str]", column: int) -> tuple[Floats, Floats]:
    codes, distinct = pd.factorize(texts)
    halves = [match.groups() if (match := DATED.match(text)) else ("", "?") for text in distinct]
    date_codes, dates = pd.factorize(np.array([day for day, _ in halves], dtype=object))
    clock_codes, clocks = pd.factorize(np.array([clock for _, clock in halves], dtype=object))
    times = np.array([clock_s(clock) for clock in clocks])[clock_codes[codes]]
    days = _days(table.source, list(dates), table.heading(column))
    wall_s = DAY_S * days[date_codes[codes]] + times[:, 0]
    if (bad := np.flatnonzero(np.isnan(wall_s))).size:
        cause = f"{texts.iloc[bad[0]]!r:.60} is not a time such as 2024-06-10 08:00"
        raise table.source.fault(cause, table.lines[bad[0]], table.heading(column))
    return wall_s, times[:, 1]


def _day(year: int, month: int, day: int) -> float:
    try:
        return (date(year, month, day) - date(1970, 1, 1)).days if 1900 <= year <= 2200 else np.nan
    except ValueError:
        return np.nan


def _days(source: Source, dates: list[str], heading: str) -> Floats:
    """Days since 1970, or NaN. One order of day and month holds for the whole column."""
    parts = [date_parts(text) if text else (0, 0, 0, False) for text in dates]
    orders = {
        "day-first": np.array([_day(y, m, d) for y, m, d, _ in parts], dtype=float),
        "month-first": np.array(
            [_day(y, d, m) if either else _day(y, m, d) for y, m, d, either in parts], dtype=float
        ),
    }
    if source.options.date_order:
        return orders[source.options.date_order]
    by_day, by_month = orders.values()
    if np.array_equal(by_day, by_month, equal_nan=True) or says(heading, "(dd|tt) (/ )?mm"):
        return by_day
    if says(heading, "mm (/ )?dd"):
        return by_month
    if np.isnan(by_day).any() or np.isnan(by_month).any():
        return min(by_day, by_month, key=lambda days: np.isnan(days).sum())
    in_a_row = [name for name, days in orders.items() if np.ptp(days) == len(set(days)) - 1]
    if len(in_a_row) == 1 or "." in dates[0]:
        order = in_a_row[0] if len(in_a_row) == 1 else "day-first"
        reason = "then the days follow each other" if len(in_a_row) == 1 else "they have dots"
        source.note(f"dates were read {order}, as {reason}; see {source.option('date_order')}")
        return orders[order]
    raise source.fault(
        f"{dates[0]} could have the day or the month first; give"
        f" {' or '.join(source.option('date_order', order) for order in orders)}"
    )
