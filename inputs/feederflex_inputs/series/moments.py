"""Parses a column of dates, with their times of day or a column of those."""

import re
from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from feederflex_inputs.series.calendar_text import DATED, clock_s, date_parts, offset_s
from feederflex_inputs.series.cells import Table
from feederflex_inputs.series.options import Source
from feederflex_inputs.series.units import says
from feederflex_physics.arrays import Floats
from feederflex_physics.wall_clock import DAY_S

RANGE = re.compile(r"\s+(?:-|–|to)\s+|–")


def moments(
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
    if not RANGE.search(texts.iloc[0]):
        return *_parsed(table, texts, date_column), None
    halves = texts.str.split(RANGE.pattern, n=1, expand=True, regex=True).fillna("")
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
