"""Reads a table's times as they are written: in one column or two, or as a range."""

import re
from dataclasses import dataclass
from datetime import date, datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from feederflex_inputs.series.calendar_text import (
    DATED,
    TIME_OF_DAY,
    clock_s,
    date_parts,
    offset_s,
)
from feederflex_inputs.series.cells import Table
from feederflex_inputs.series.options import Source, zone_named
from feederflex_inputs.series.units import says, unit_in, words
from feederflex_physics.arrays import Floats
from feederflex_physics.wall_clock import DAY_S

_TIME = "time|date|datetime|timestamp|epoch|unix|ts|start|year|month|day|hour|minute"
_START = r"\w*start\w*|from|begin\w*|van|von|début"
_END = r"(interval|period|time)?end(ing|time|date)?|to|until|tot|bis|ende|fin"
_RANGE = re.compile(r"\s+(?:-|–|to)\s+|–")
_SUMMER_TIME_ZONES = {"cet cest|mez mesz": "Europe/Brussels", "gmt bst": "Europe/London"}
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


def read_stamps(table: Table) -> Stamps:
    if table.date_column is None:
        return _without_dates(table)
    if table.source.options.start or table.source.options.step_minutes:
        unused = " and ".join(map(table.source.option, ("start", "step_minutes")))
        table.source.note(f"the file has dates, so {unused} were not used")
    first = [str(cell) for cell in table.body.iloc[0]]
    dates = [
        k
        for k, cell in enumerate(first)
        if k == table.date_column or (DATED.match(cell) and not re.fullmatch(r"\d+(\.\d+)?", cell))
    ]
    clocks = [k for k, cell in enumerate(first) if TIME_OF_DAY.fullmatch(cell)]
    used = dates + clocks
    # An end may stand before its start.
    dates.sort(key=lambda k: (says(table.heading(k), _END), k != table.date_column))
    clocks.sort(key=lambda k: says(table.heading(k), _END))
    own = dates[:1] + clocks[:1]
    heading = " ".join(map(table.heading, own))
    wall_s, offsets_s, length_s = _moments(table, *own)
    other = [(dates[1:] or dates)[0], *clocks[1:2]]
    paired = other != own and len(other) == len(own)
    if length_s is None and paired and says(" ".join(map(table.heading, other)), _END):
        end_s, end_offsets_s, _ = _moments(table, *other)
        length_s = end_s - wall_s - np.nan_to_num(end_offsets_s - offsets_s)
        length_s = length_s if dates[1:] else length_s % DAY_S
    if length_s is None and not np.any(wall_s % DAY_S) and (hours := _hours(table)):
        column, hour = hours
        return Stamps(wall_s + 3600 * hour, offsets_s, [*used, column], np.full(len(hour), 3600.0))
    starts = length_s is not None or says(heading, _START)
    ends = False if starts else True if says(heading, _END) else None
    # PVGIS alone writes `20160101:0010`, and always in UTC.
    zone = "UTC" if re.fullmatch(r"\d{8}:\d{4}", first[own[0]]) else _zone_in(heading)
    return Stamps(wall_s, offsets_s, used, length_s, ends, zone)


def _hours(table: Table) -> tuple[int, Floats] | None:
    """A column that numbers the hours of each day, from 0 or from 1, and when they start."""
    for column in range(table.body.shape[1]):
        if not re.fullmatch("hour( ending| beginning)?|stunde|uur", words(table.heading(column))):
            continue
        hour, _ = table.numbers(column)
        if not np.isin(hour, range(25)).all() or (0 in hour) == (24 in hour):
            cause = "the hours must run from 0 to 23, or from 1 to 24; or write them as 08:00"
            raise table.source.fault(cause, column=table.heading(column))
        return column, hour - (24 in hour)
    return None


def _zone_in(heading: str) -> str | None:
    for pattern, zone in _SUMMER_TIME_ZONES.items():
        if says(heading.replace("/", " "), pattern):
            return zone
    if shifted := re.search(r"(utc|gmt) ?[-+][\d:]+", heading.lower()):
        return shifted[0] if offset_s(shifted[0]) is not None else None
    named = [word for word in words(heading).split() if offset_s(word) is not None]
    return named[0].upper() if len(named) == 1 else None


def _without_dates(table: Table) -> Stamps:
    source, rows = table.source, len(table.body)
    unknown = np.full(rows, np.nan)
    headings = [table.heading(k) for k in range(table.body.shape[1])]
    timed = [k for k, text in enumerate(headings) if says(text, _TIME) and not unit_in(text)]
    for column in timed or ([0] if table.headings and not headings[0] else []):
        values, _ = table.numbers(column)
        for per_second in (1, 1000):
            if np.all((values > 3e8 * per_second) & (values < 7e9 * per_second)):
                source.note("the times were read as Unix time")
                return Stamps(values / per_second, np.zeros(rows), [column])
        if source.options.start is None and np.all((values > 30_000) & (values < 80_000)):
            source.note("the times were read as a spreadsheet's day numbers")
            return Stamps(np.round((values - _SPREADSHEET_EPOCH_DAYS) * DAY_S), unknown, [column])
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
