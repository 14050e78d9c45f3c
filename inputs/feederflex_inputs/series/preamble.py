"""Where a table's rows begin, which rows above them are headings, and what the title says."""

import re
from collections import Counter
from itertools import groupby, pairwise

from feederflex_inputs.series.calendar_text import DATED, NUMBER, TIME_OF_DAY
from feederflex_inputs.series.options import Source

Row = list[str]

_EDGE_COLUMNS = 20  # How far from either side dates are looked for
_LONGEST_PREAMBLE = 20  # Rows in a run that only look like data
_ABOUT_THE_SITE = re.compile(r"latitude|time ?zone|utc.offset.seconds", re.IGNORECASE)


def is_data(row: Row, date_column: int | None) -> bool:
    if date_column is not None:
        return date_column < len(row) and bool(DATED.match(row[date_column]))
    filled = [cell for cell in row if cell and not TIME_OF_DAY.fullmatch(cell)]
    return sum(bool(NUMBER.fullmatch(cell)) for cell in filled) > len(filled) / 2


def first_data_row(source: Source, rows: list[Row]) -> tuple[int, int | None]:
    """Its position, and the first column of dates if there is one."""
    dates = [
        (k, cell)
        for row in rows
        for k, cell in enumerate(row)
        if not _EDGE_COLUMNS <= k < len(row) - _EDGE_COLUMNS and DATED.match(cell)
    ]
    # A meter number or a counter can look like 20240610, but then it is no date beside a real one.
    places = Counter(k for k, cell in dates if not cell.isdigit()) or Counter(k for k, _ in dates)
    figures = sum(is_data(row, None) for row in rows)
    most = max(places.values(), default=0)
    column = min(k for k, n in places.items() if n > most / 2) if most > figures / 4 else None
    filled = [k for k, row in enumerate(rows) if any(row)]
    data = {k: is_data(rows[k], column) for k in filled}
    begin = _after_preamble(rows, data)
    for place, k in enumerate(filled):
        if k < begin or not data[k]:
            continue
        if data[filled[min(place + 1, len(filled) - 1)]] or any(map(NUMBER.fullmatch, rows[k])):
            above = rows[filled[place - 1]] if place > 1 else []
            # A first row with a spoilt time must be refused, not taken for a heading.
            spoilt = len(above) == len(rows[k]) and not above[column or 0][:1].isalpha()
            return (filled[place - 1] if spoilt and is_data(above, None) else k), column
    raise source.fault(f"no rows of times and numbers in the first {len(rows)} lines")


def _shape(row: Row) -> str:
    kinds = (
        " " if not cell else "d" if DATED.match(cell) else "n" if NUMBER.fullmatch(cell) else "t"
        for cell in row[: 2 * _EDGE_COLUMNS]
    )
    return "".join(kinds).rstrip()


def _after_preamble(rows: list[Row], data: dict[int, bool]) -> int:
    """`From,2025-01-06` looks like data, but not like the rows under the headings that follow."""
    runs = [list(run) for dated, run in groupby(data, data.__getitem__) if dated]
    main = max(reversed(runs), key=len, default=[0])
    earlier = [k for run in runs for k in run if k < main[0]]
    if not earlier or len(earlier) > _LONGEST_PREAMBLE:
        return 0
    shapes = {_shape(rows[k]) for k in main}
    between = [_shape(rows[k]) for k in data if earlier[-1] < k < main[0]]
    headed = any(shape.count("t") >= max(2, min(map(len, shapes)) - 1) for shape in between)
    # Where files were joined, the headings come twice.
    joined = rows[max(k for k in data if k < main[0])] in rows[: earlier[0]]
    alike = any(_shape(rows[k]) in shapes for k in earlier)
    return main[0] if headed and not (joined or alike) else 0


def headings_and_title(
    rows: list[Row], width: int, date_column: int | None
) -> tuple[list[Row], list[str]]:
    """The well-filled rows just above the data, and the lines above and among those."""
    end = len(rows)
    while end and (not any(rows[end - 1]) or rows[end - 1][0].startswith("#")):
        end -= 1
    start = end
    while start:
        row = rows[start - 1]
        # A title fills only the first cell, but so does the heading of values before the times.
        lone = start == end and (width == 1 or (bool(date_column) and len(row) == width))
        if not any(row[0 if lone else 1 :]):
            break
        if start < end and (len(row) < width or _is_title(row, rows[max(0, start - 2)], width)):
            break
        start -= 1
    return rows[start:end], _prose(rows[:start]) + _prose(rows[end:])


def _is_title(row: Row, above: Row, width: int) -> bool:
    """A comment, a station's number, a key and its value, or the values under a row of keys."""
    key = row[0].endswith(":") or _ABOUT_THE_SITE.match(row[0])
    valued = width > 2 and (re.match(r"\d", row[1]) or re.fullmatch("(?i)units?|uom", row[0]))
    pair = row[0] and not any(row[2:]) and (key or valued)
    keyed = above is not row and any(map(_ABOUT_THE_SITE.fullmatch, above[1:])) and len(above) > 2
    return bool(
        row[0].startswith("#") or row[0].isdigit() or pair or keyed or any(row[width + 1 :])
    )


def _prose(rows: list[Row]) -> list[str]:
    """A row of keys over a row of values also gives a line `key: value` for each."""
    lines = [", ".join(filter(None, row)) for row in rows]
    for keys, values in pairwise(rows):
        if not keys or keys[0].startswith("#"):
            continue
        worded = len(keys) == len(values) and not any(NUMBER.match(key) for key in keys)
        if (
            any(keys[2:])
            and any(values[2:])
            and (worded or any(map(_ABOUT_THE_SITE.fullmatch, keys)))
        ):
            # Alone, the row of keys would read as a key and its value.
            lines = [line for line in lines if line != ", ".join(filter(None, keys))]
            lines += [f"{key}: {value}" for key, value in zip(keys, values, strict=False)]
    return lines
