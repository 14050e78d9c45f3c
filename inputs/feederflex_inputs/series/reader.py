"""From a path and options to named series."""

import csv
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from feederflex_inputs.series.cells import read_table
from feederflex_inputs.series.even import even_series, is_counter
from feederflex_inputs.series.green_button import green_button_readings
from feederflex_inputs.series.layout import table_readings
from feederflex_inputs.series.model import Readings, Series, SeriesFile
from feederflex_inputs.series.nem12 import is_nem12, nem12_readings
from feederflex_inputs.series.opening import open_text
from feederflex_inputs.series.options import MAX_SERIES, MAX_VALUES, ReadOptions, Source
from feederflex_inputs.series.timeline import place


def read_series(
    path: Path,
    options: ReadOptions,
    table: str | None = None,
    scenario_zone: str | None = None,
    voltage: bool = False,
) -> SeriesFile:
    """Every series in a CSV, xlsx, NEM12 or Green Button file.

    Messages name options as flags, or as keys of the scenario table `table`, such as `load`.
    With `voltage`, the series are the file's voltages.
    """
    source = Source(path, options, table, scenario_zone, voltage)
    try:
        series = _series(source)
    except OSError as error:
        raise source.fault(error.strerror or str(error)) from None
    except UnicodeError:
        cause = f"not in one known encoding; save it as UTF-8, or give {source.option('encoding')}"
        raise source.fault(cause) from None
    except csv.Error as error:
        raise source.fault(f"not readable as CSV: {error}") from None
    return SeriesFile(tuple(series), tuple(source.notes))


def _readings(source: Source) -> Iterator[Readings]:
    text = open_text(source)
    if source.voltage:
        return table_readings(read_table(text))
    if text.head.lstrip().startswith("<"):
        return green_button_readings(text)
    return nem12_readings(text) if is_nem12(text) else table_readings(read_table(text))


def _series(source: Source) -> list[Series]:
    wanted = {name.casefold() for name in source.options.columns or ()}
    found: list[Series] = []
    names: list[str] = []
    size = 0
    for readings in _readings(source):
        names += [column.name for column in readings.columns]
        columns = [c for c in readings.columns if not wanted or c.name.casefold() in wanted]
        for series in _evened(source, replace(readings, columns=columns)):
            found.append(series)
            size += len(series.values)
            if len(found) > MAX_SERIES or size > MAX_VALUES:
                raise source.fault(
                    f"over the limit of {MAX_SERIES:,} series, {MAX_VALUES:,} values"
                )
    if absent := wanted - {series.name.casefold() for series in found}:
        raise source.fault(
            f"{source.option('columns')}: no values for {', '.join(sorted(absent))};"
            f" the file has {', '.join(names[:40])}"
        )
    if not found:
        raise source.fault(f"has no values of {source.quantities}")
    return found


def _evened(source: Source, readings: Readings) -> Iterator[Series]:
    if not readings.columns:
        return
    timeline = place(source, readings)
    columns = []
    for column in readings.columns:
        if np.isnan(column.values)[timeline.rows].all():
            source.note(f"skipped {column.name}, which is empty")
        else:
            columns.append(column)
    counters = [is_counter(source, column, timeline) for column in columns]
    for column, counter in zip(columns, counters, strict=True):
        # Beside counters, an energy that never changes is a counter too.
        if column.unit.is_amount and not counter and any(counters):
            counter = bool(np.nanmin(column.values) == np.nanmax(column.values))
        yield even_series(source, column, timeline, counter)
