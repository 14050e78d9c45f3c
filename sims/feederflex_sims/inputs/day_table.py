"""The CSV table that `plan` reads: a row per interval, with load, PV and prices."""

import csv
import io
import math
from dataclasses import dataclass
from datetime import datetime, tzinfo
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from feederflex_physics.arrays import Floats
from feederflex_physics.errors import InputError
from feederflex_sims.faults import Faults
from feederflex_sims.inputs.text import read_text

MAX_FILE_MB = 5
MAX_ROWS = 10_000
COLUMNS = ("load_kw", "pv_kw", "buy_price", "sell_price")
_LARGEST_VALUE = 1e6


@dataclass(frozen=True)
class DayTable:
    """`values` is `(rows, COLUMNS)`. `local_s` is each interval's start on the wall clock."""

    labels: tuple[str, ...]
    step_s: float
    local_s: Floats
    values: Floats


def read_day_table(path: Path, timezone: str | None) -> DayTable:
    """Times mark the start of an interval. Those without an offset are in `timezone`, if given."""
    lines, cells = _cells(path)
    faults = Faults(str(path))
    zone = ZoneInfo(timezone) if timezone else None
    times: list[datetime] = []
    values = np.zeros((len(lines), len(COLUMNS)))
    for line, row, (time, *numbers) in zip(lines, values, cells, strict=True):
        try:
            times.append(_placed(datetime.fromisoformat(time), zone, times[-1] if times else None))
        except (ValueError, OverflowError):
            faults.add(f"line {line}, time", f"{time!r} is not a time such as 2024-06-10 08:00")
        for k, (column, text) in enumerate(zip(COLUMNS, numbers, strict=True)):
            try:
                row[k] = _number(text, signed=column.endswith("price"))
            except ValueError as error:
                faults.add(f"line {line}, {column}", str(error))
    faults.raise_any()

    local_s = np.array(
        [(t.replace(tzinfo=None) - datetime(1970, 1, 1)).total_seconds() for t in times]
    )
    offsets = [time.utcoffset() for time in times]
    if len({offset is None for offset in offsets}) > 1:
        raise InputError(f"{path}: only some times have an offset; give the zone with --timezone")
    steps_s = np.diff(local_s - [offset.total_seconds() if offset else 0 for offset in offsets])
    if (uneven := np.flatnonzero((steps_s != steps_s[0]) | (steps_s <= 0))).size:
        raise InputError(
            f"{path}, line {lines[uneven[0] + 1]}: {steps_s[uneven[0]] / 60:g} minutes after the"
            " row before, but times must rise in equal steps."
            " If the clocks changed here, give --timezone"
        )
    return DayTable(tuple(time.isoformat() for time in times), float(steps_s[0]), local_s, values)


def _cells(path: Path) -> tuple[list[int], list[list[str]]]:
    """The line number of each row, and its time and `COLUMNS` as text."""
    reader = csv.reader(io.StringIO(read_text(path, MAX_FILE_MB), newline=""))
    try:
        rows = [(reader.line_num, row) for row in reader if any(cell.strip() for cell in row)]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}") from None
    header = [cell.strip().lower() for cell in rows[0][1]] if rows else []
    wanted = ("time", *COLUMNS)
    if wrong := [name for name in wanted if header.count(name) != 1]:
        raise InputError(
            f"{path}: the first line needs one column of each of these names, with commas between"
            f" the columns: {', '.join(wrong)}"
        )
    if not 2 <= len(rows) - 1 <= MAX_ROWS:
        raise InputError(f"{path}: has {len(rows) - 1} rows, and a plan takes 2 to {MAX_ROWS}")
    for line, row in rows:
        if len(row) != len(header):
            raise InputError(f"{path}, line {line}: {len(row)} values for {len(header)} columns")
    cells = [[row[header.index(name)].strip() for name in wanted] for _, row in rows[1:]]
    return [line for line, _ in rows[1:]], cells


def _placed(time: datetime, zone: tzinfo | None, previous: datetime | None) -> datetime:
    """In the hour that autumn repeats, a time that would go backwards is the second one."""
    if zone is None:
        return time
    if time.tzinfo:
        return time.astimezone(zone)
    first = time.replace(tzinfo=zone)
    return (
        first.replace(fold=1) if previous and first.timestamp() <= previous.timestamp() else first
    )


def _number(text: str, signed: bool) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not abs(value) <= _LARGEST_VALUE:
        raise ValueError(f"{text!r} is not a number within ±{_LARGEST_VALUE:,.0f}")
    if value < 0 and not signed:
        raise ValueError(f"{text} is negative; load and PV are both positive")
    return value
