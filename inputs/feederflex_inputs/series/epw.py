"""EPW, the weather format of EnergyPlus: eight lines of header, then a row for each interval."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from feederflex_inputs.series.calendar_text import offset_text
from feederflex_inputs.series.cells import Table, separator_of, split_rows
from feederflex_inputs.series.model import Column, Readings
from feederflex_inputs.series.opening import Text
from feederflex_inputs.series.time_parts import days_in_parts, whole_numbers
from feederflex_inputs.series.units import Unit
from feederflex_physics.arrays import Floats
from feederflex_physics.wall_clock import DAY_S, HOUR_S

_PARTS = ["year", "month", "day", "hour", "minute"]
# The fields of global horizontal, direct normal and diffuse horizontal irradiance
_FIELDS = {"GHI": 13, "DNI": 14, "DHI": 15}
_MISSING = 9999
_NOON_WITHIN_H = 0.6  # Cloud and the equation of time move a year's mean noon by less.


def is_epw(text: Text) -> bool:
    return (
        bool(re.match(r'\s*"?LOCATION\W', text.head, re.I)) and "DATA PERIODS" in text.head.upper()
    )


def epw_readings(text: Text) -> Iterator[Readings]:
    source = text.source
    location, per_hour, table = _table(text)
    try:
        longitude, zone_h = (float(cell.replace(",", ".")) for cell in location[7:9])
        if not abs(zone_h) <= 14:
            raise ValueError
    except ValueError:
        raise source.fault("LOCATION needs the longitude and zone in fields 8 and 9", 1) from None
    days = days_in_parts(table, {part: k for k, part in enumerate(_PARTS[:3])})
    assert days is not None
    length_s = HOUR_S / per_hour
    wall_s = days[0] + HOUR_S * whole_numbers(table, 3, 1, 24) - length_s
    if per_hour > 1:
        minute = whole_numbers(table, 4, 0, 60)
        wall_s += 60 * (np.where(minute, minute, 60) - 60)
    source.names.update(dict.fromkeys(_FIELDS))
    asked = [name for name in _FIELDS if source.asks_for(name)]
    if not source.options.columns:
        asked = ["GHI"]
        option = source.option("columns")
        source.note(f"of the weather only GHI was read; DNI and DHI can be named in {option}")
    columns = [Column(n, Unit("irradiance"), "irradiance", _values(table, n)) for n in asked]
    if "GHI" in asked:
        stated_h, utc_h = _noon_errors_h(wall_s + length_s / 2, columns[0], longitude, zone_h)
        if stated_h > _NOON_WITHIN_H:
            source.note(f"its sun is {stated_h:.1f} h from where its zone and longitude put it")
            if utc_h <= _NOON_WITHIN_H / 2 and "ECMWF/ERA" in location:
                source.note("the times were read as UTC, which PVGIS uses and the sun fits")
                zone_h = 0
    unknown, lengths_s = np.full(len(wall_s), np.nan), np.full(len(wall_s), length_s)
    readings = Readings(wall_s, unknown, table.lines, columns, lengths_s)
    yield replace(readings, zone=offset_text(round(HOUR_S * zone_h)), typical=True)


def _table(text: Text) -> tuple[list[str], int, Table]:
    """The first line, the number of rows an hour, and the rows."""
    source, width = text.source, max(_FIELDS.values()) + 1
    every = split_rows(text.whole(), separator_of(text.head))
    rows = [(line, row) for line, row in enumerate(every, 1) if any(row)]
    last = next((k for k, (_, row) in enumerate(rows) if row[0].upper() == "DATA PERIODS"), 0)
    (line, periods), data = rows[last], rows[last + 1 :]
    if not (data and re.fullmatch(r"[1-9]\d?", "".join(periods[2:3]))):
        raise source.fault("DATA PERIODS must give the rows an hour, and the rows follow it", line)
    for line, row in data:
        if len(row) < width:
            raise source.fault(f"{len(row)} values, where an EPW row has at least {width}", line)
    body = pd.DataFrame([row[:width] for _, row in data], [line for line, _ in data])
    names = dict(enumerate(_PARTS)) | {k: name for name, k in _FIELDS.items()}
    headings = [[names.get(k, "") for k in range(width)]]
    decimal = "," if any("," in cell for cell in rows[0][1][6:]) else "."
    return rows[0][1], int(periods[2]), Table(source, headings, [], body, decimal, None)


def _values(table: Table, name: str) -> Floats:
    values, bad = table.numbers(_FIELDS[name])
    if bad.any():
        cell = table.texts(_FIELDS[name]).iloc[bad.argmax()]
        raise table.source.fault(f"{cell!r:.60} is not a number", table.lines[bad.argmax()], name)
    return np.where(values >= _MISSING, np.nan, values)


def _noon_errors_h(
    middles_s: Floats, sky: Column, longitude: float, zone_h: float
) -> tuple[float, float]:
    """How far a year's light is centred from solar noon, if its times are in the zone or in UTC."""
    weights = np.nan_to_num(sky.values)
    if len(weights) < 8760 or not weights.any():
        return 0.0, 0.0
    noon_h = float(np.angle(weights @ np.exp(2j * np.pi * middles_s / DAY_S))) * 12 / np.pi
    solar_h = noon_h + longitude / 15
    return abs((solar_h - zone_h) % 24 - 12), abs(solar_h % 24 - 12)
