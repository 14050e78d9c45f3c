"""From a path and options to named series."""

import csv
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from feederflex_inputs.phrases import listed
from feederflex_inputs.series.cells import read_table
from feederflex_inputs.series.epw import epw_readings, is_epw
from feederflex_inputs.series.even import even_series, is_counter
from feederflex_inputs.series.green_button import green_button_readings
from feederflex_inputs.series.layout import table_readings
from feederflex_inputs.series.model import Clock, Column, Readings, Series, SeriesFile
from feederflex_inputs.series.nem12 import is_nem12, nem12_readings
from feederflex_inputs.series.opening import open_text
from feederflex_inputs.series.options import (
    MAX_SERIES,
    MAX_VALUES,
    MOST_LISTED,
    ReadOptions,
    Source,
)
from feederflex_inputs.series.timeline import Timeline, place
from feederflex_inputs.series.typical import in_one_year
from feederflex_inputs.series.unpacking import open_content
from feederflex_physics.errors import InputError


def read_series(
    path: Path,
    options: ReadOptions,
    table: str | None = None,
    scenario_zone: str | None = None,
    voltage: bool = False,
    tolerant: bool = False,
) -> SeriesFile:
    """Every series in a CSV, xlsx, Parquet, EPW, NEM12 or Green Button file, packed or not.

    Messages name options as flags, or as keys of the scenario table `table`, such as `load`.
    With `voltage`, the series are the file's voltages. With `tolerant`, a series that cannot
    be read is refused only when it is used.
    """
    source = Source(path, options, table, scenario_zone, voltage, tolerant)
    try:
        series = _series(source)
    except OSError as error:
        raise source.fault(error.strerror or str(error)) from None
    except UnicodeError:
        cause = f"not in one known encoding; save it as UTF-8, or give {source.option('encoding')}"
        raise source.fault(cause) from None
    except csv.Error as error:
        raise source.fault(f"not readable as CSV: {error}") from None
    return SeriesFile(tuple(series), tuple(source.notes), tuple(source.unitless))


def _readings(source: Source) -> Iterator[Readings]:
    content = open_content(source)
    if content.head.startswith(b"PAR1"):
        from feederflex_inputs.series.parquet import parquet_table

        return table_readings(parquet_table(content))
    text = open_text(content)
    if source.voltage:
        return table_readings(read_table(text))
    if text.head.lstrip().startswith("<"):
        return green_button_readings(text)
    if is_epw(text):
        return epw_readings(text)
    return nem12_readings(text) if is_nem12(text) else table_readings(read_table(text))


def _series(source: Source) -> list[Series]:
    found: list[Series] = []
    size = 0
    for readings in _readings(source):
        source.names.update(dict.fromkeys(column.name for column in readings.columns))
        columns = [c for c in readings.columns if source.asks_for(c.name, *c.aliases)]
        for series in _evened(source, replace(readings, columns=columns)):
            found.append(series)
            size += len(series.values)
            if len(found) > MAX_SERIES or size > MAX_VALUES:
                raise source.fault(
                    f"over the limit of {MAX_SERIES:,} series, {MAX_VALUES:,} values"
                )
    if absent := source.asked - {n.casefold() for s in found for n in (s.name, *s.aliases)}:
        raise source.fault(f"{source.option('columns')}: {_why_absent(source, absent)}")
    if not found:
        raise source.fault(f"has no values of {source.quantities}")
    if all(series.fault for series in found):
        found[0].require_read()
    return found


def _why_absent(source: Source, absent: frozenset[str]) -> str:
    names = list(source.names)
    if textual := [name for name in source.textual if name.casefold() in absent]:
        return (
            f"{listed(textual)} holds labels, text or nothing; the numbers are in {listed(names)}"
        )
    if there := [name for name in names if name.casefold() in absent]:
        return f"no values of {source.quantities} in {listed(there)}"
    return f"no values for {listed(sorted(absent))}; the file has {listed(names, MOST_LISTED)}"


def _evened(source: Source, readings: Readings) -> list[Series]:
    """A series with a fault keeps its place, so that whoever would use it is told."""
    if not readings.columns:
        return []
    made: dict[str, Series] = {}
    try:
        readings = in_one_year(source, readings)
        made = _even(source, readings, place(source, readings))
    except InputError as error:
        if not source.tolerant:
            raise
        for column in readings.columns:
            source.spoil(column.name, error)
    for column in readings.columns:
        if fault := source.faults.get(column.name):
            blank = Series(column.name, column.kind, 0, 1, np.zeros(1), Clock())
            made[column.name] = replace(blank, aliases=column.aliases, fault=fault)
    return [made[column.name] for column in readings.columns if column.name in made]


def _even(source: Source, readings: Readings, timeline: Timeline) -> dict[str, Series]:
    columns, counters, made = [], dict[str, bool](), {}
    for column in (each for each in readings.columns if each.name not in source.faults):
        if np.isnan(column.values)[timeline.rows].all():
            source.note(f"skipped {column.name}, which is empty")
            continue
        with _own_fault(source, column):
            counters[column.name] = is_counter(source, column, timeline)
            columns.append(column)
    any_counter = any(counters.values())
    for column in columns:
        counter = counters[column.name]
        # Beside counters, an energy that never changes is a counter too.
        if column.unit.is_amount and not counter and any_counter:
            counter = bool(np.nanmin(column.values) == np.nanmax(column.values))
        with _own_fault(source, column):
            made[column.name] = even_series(source, column, timeline, counter)
    return made


@contextmanager
def _own_fault(source: Source, column: Column) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        source.spoil(column.name, error)
