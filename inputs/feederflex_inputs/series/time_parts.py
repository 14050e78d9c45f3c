"""Times that a table gives as numbers: year, month and day, and hours or numbered periods."""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from feederflex_inputs.series.calendar_text import TIME_OF_DAY, clock_s, offset_s
from feederflex_inputs.series.cells import Table
from feederflex_inputs.series.options import zone_named
from feederflex_inputs.series.typical import COMMON_YEAR
from feederflex_inputs.series.units import says, words
from feederflex_inputs.series.zones import clocks_may_change
from feederflex_physics.arrays import Floats
from feederflex_physics.wall_clock import DAY_S, HOUR_S

_PARTS = {
    "year": "year|yr|yyyy|jahr|jaar|année|año",
    "month": "month|mon?|monat|maand|mois|mes",
    "day": "day|dy|dd|tag|dag|jour|día|day of month",
    "day of year": "doy|day of year",
    "hour": "hour( ending| beginning| of day)?|hr|hh|stunde|uur|heure|hora|ora",
    "minute": "minutes?|min?|minuut",
    "second": "seconds?|sec",
    "period": "(settlement |trading )?period[oe]?|interval|half hour",
}
_ASIDE = re.compile(r"\(.*\)|\[.*\]|\b(UTC|LST)\b")
_PERIODS_PER_DAY = (24, 48, 96, 288)


@dataclass(frozen=True)
class DayTimes:
    """Seconds since midnight, the columns that held them, and the intervals' length if known.

    Numbered intervals run on through a change of the clocks, and then have `offset_s`.
    """

    seconds: Floats
    used: list[int]
    length_s: float | None = None
    offset_s: Floats | None = None


def part_columns(table: Table) -> dict[str, int]:
    found: dict[str, int] = {}
    for k in range(min(table.body.shape[1], 50)):
        titles = [words(_ASIDE.sub("", row[k])) for row in table.headings]
        for part, pattern in _PARTS.items():
            if any(re.fullmatch(pattern, t) for t in titles) and np.isfinite(
                table.numbers(k)[0][0]
            ):
                found.setdefault(part, k)
    return found


def whole_numbers(table: Table, column: int, lowest: int, highest: int) -> Floats:
    values, _ = table.numbers(column)
    if (bad := np.flatnonzero(~np.isin(values, range(lowest, highest + 1)))).size:
        cell = table.texts(column).iloc[bad[0]]
        cause = f"{cell!r:.40} is not a whole number from {lowest} to {highest}"
        raise table.source.fault(cause, table.lines[bad[0]], table.heading(column))
    return values


def days_in_parts(table: Table, parts: dict[str, int]) -> tuple[Floats, list[int]] | None:
    """Each row's midnight, and the columns that held it. With no year, that of a typical one."""
    by_month = {"month", "day"} <= parts.keys()
    if not (by_month or {"year", "day of year"} <= parts.keys()):
        return None
    year = np.full(len(table.body), float(COMMON_YEAR))
    if "year" in parts:
        short = table.numbers(parts["year"])[0][0] < 100
        year = whole_numbers(table, parts["year"], *((0, 99) if short else (1900, 2200)))
        year = year + short * np.where(year < 70, 2000, 1900)
    month = whole_numbers(table, parts["month"], 1, 12) if by_month else 1
    column = parts["day" if by_month else "day of year"]
    day = whole_numbers(table, column, 1, 31 if by_month else 366).astype(int)
    months = (12 * (year - 1970) + month - 1).astype(int).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1)
    if (late := np.flatnonzero(days >= months + (1 if by_month else 12))).size:
        cause = f"{months[late[0]]} has no day {day[late[0]]}"
        raise table.source.fault(cause, table.lines[late[0]], table.heading(column))
    used = [parts[part] for part in ("year", "month", "day", "day of year") if part in parts]
    return DAY_S * days.astype(float), used


def times_of_day(
    table: Table, parts: dict[str, int], days_s: Floats, zone: str | None
) -> DayTimes | None:
    """For rows that so far have only a date. `zone` is what the file states."""
    if "hour" in parts and "minute" in parts:
        return _hours_and_minutes(table, parts)
    if (column := parts.get("hour", parts.get("period"))) is not None:
        repeated = len(np.unique(days_s)) < len(days_s)
        # A column `Interval` may as well give its length.
        if repeated and table.body[column].nunique() > (1 if "hour" in parts else 3):
            return _numbered(table, column, "hour" in parts, days_s, zone)
    for k, cell in enumerate(table.body.iloc[0].iloc[:50]):
        if TIME_OF_DAY.fullmatch(str(cell)):
            return _clocks(table, k)
        heading = table.heading(k)
        compact = words(heading) in ("time", "hhmm") or offset_s(heading) is not None
        if compact and table.body[k].dtype.kind == "i" and table.body[k].max() >= 100:
            hours, minutes = np.divmod(whole_numbers(table, k, 0, 2400), 100)
            return DayTimes(HOUR_S * hours + 60 * minutes, [k])
    return None


def _clocks(table: Table, column: int) -> DayTimes:
    texts = table.texts(column)
    seconds = texts.map({text: clock_s(text or "?")[0] for text in texts.unique()}).to_numpy(float)
    if (bad := np.flatnonzero(np.isnan(seconds))).size:
        cause = f"{texts.iloc[bad[0]]!r:.60} is not a time of day such as 08:00"
        raise table.source.fault(cause, table.lines[bad[0]], table.heading(column))
    return DayTimes(seconds, [column])


def _hours_and_minutes(table: Table, parts: dict[str, int]) -> DayTimes:
    source = table.source
    hour, minute = (
        whole_numbers(table, parts["hour"], 0, 24),
        whole_numbers(table, parts["minute"], 0, 60),
    )
    used = [parts[part] for part in ("hour", "minute", "second") if part in parts]
    if 60 in minute and 0 not in hour:  # As in EPW: the 60th minute of hour 1 ends at 01:00.
        length_s = 60 * float(minute[minute > 0].min())
        return DayTimes(HOUR_S * (hour - 1) + 60 * minute - length_s, used, length_s)
    if np.all(minute == 30) and source.options.stamps is None:
        option = source.option("stamps")
        source.note(
            f"times at half past were read as the middles of hours; otherwise give {option}"
        )
        return DayTimes(HOUR_S * hour, used, HOUR_S)
    second = whole_numbers(table, parts["second"], 0, 59) if "second" in parts else 0
    return DayTimes(HOUR_S * hour + 60 * minute + second, used)


def _numbered(
    table: Table, column: int, hourly: bool, days_s: Floats, zone: str | None
) -> DayTimes:
    """From 0 or from 1. The day on which clocks change may have an hour's worth more or fewer."""
    source, heading = table.source, table.heading(column)
    number = whole_numbers(table, column, 0, 25 if hourly else 300)
    highest = number.max() + (0 in number)
    counts = [n for n in _PERIODS_PER_DAY if highest in (n, n + n // 24)]
    if not (hourly or counts):
        cause = "its numbers do not reach 24, 48, 96 or 288, so how long each lasts is unknown"
        raise source.fault(f"{cause}; write them as times such as 08:00", column=heading)
    if 0 in number and 24 in number and hourly:
        cause = "the hours must run from 0 to 23, or from 1 to 24; or write them as 08:00"
        raise source.fault(cause, column=heading)
    per_day = 24 if hourly else counts[0]
    from_one = 0 not in number
    if from_one and number.max() < per_day:
        from_one = source.options.stamps == "end" or says(heading, "ending")
        if not (from_one or source.options.stamps):
            option = source.option("stamps", "end")
            source.note(f"hour 8 was read as 08:00 to 09:00; for the hour before, give {option}")
    length_s = DAY_S / per_day
    seconds = (number - from_one) * length_s
    offsets_s = _offsets_at_midnight(table, days_s, seconds + length_s, zone)
    return DayTimes(seconds, [column], length_s, offsets_s)


def _offsets_at_midnight(
    table: Table, days_s: Floats, ends_s: Floats, zone: str | None
) -> Floats | None:
    """None unless a Sunday is numbered as one of 23 or 25 hours, and not by the clock."""
    source = table.source
    days, rows = np.unique(days_s, return_inverse=True)
    lengths_s = np.zeros(len(days))
    np.maximum.at(lengths_s, rows, ends_s)
    short = (lengths_s == DAY_S - HOUR_S) & clocks_may_change(days)
    if not (odd := (lengths_s > DAY_S) | (short & (days < days[-1]))).any():
        return None
    name = zone if "/" in (zone or "") else source.options.timezone or source.scenario_zone
    if name is None:
        cause = "this day has 23 or 25 hours, as when the clocks change"
        line = table.lines[np.argmax(odd[rows])]
        raise source.fault(f"{cause}; give {source.option('timezone')}, such as Europe/Rome", line)
    midnights = (datetime(1970, 1, 1, tzinfo=zone_named(name)) + timedelta(0, s) for s in days)
    return np.array([(m.utcoffset() or timedelta()).total_seconds() for m in midnights])[rows]
