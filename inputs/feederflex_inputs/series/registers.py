"""Joins the columns of a meter's day and night registers, which take turns to count one flow."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from feederflex_inputs.phrases import in_prose
from feederflex_inputs.series.counters import looks_like_counter
from feederflex_inputs.series.meanings import without_period
from feederflex_inputs.series.model import Column
from feederflex_inputs.series.options import Source
from feederflex_physics.arrays import Floats

_SHARED = 0.1  # Of the intervals. Both count in the one in which the tariff changes.


def joined_registers(source: Source, columns: list[Column]) -> list[Column]:
    """A register that was asked for by its own name stays apart."""
    sets: dict[object, list[Column]] = defaultdict(list)
    for column in columns:
        stem = without_period(column.name)
        apart = stem == column.name or (source.options.columns and source.asks_for(column.name))
        sets[id(column) if apart else (stem, column.unit, column.kind)].append(column)
    names = {column.name for column in columns}
    found = []
    for first, *rest in sets.values():
        stem = without_period(first.name)
        total = _total([first, *rest]) if rest and stem not in names else None
        if total is None:
            found += [first, *rest]
            continue
        parts = in_prose(column.name for column in (first, *rest))
        source.note(f"registers that take turns were joined as {stem}: {parts}")
        found.append(replace(first, name=stem, values=total))
    return found


def _total(registers: list[Column]) -> Floats | None:
    """None unless they take turns."""
    values = np.array([register.values for register in registers])
    blank = np.isnan(values)
    counters = registers[0].unit.is_amount and all(map(looks_like_counter, values))
    active = np.nan_to_num(np.diff(values) if counters else values) != 0
    if (active.sum(axis=0) > 1).sum() > _SHARED * active.any(axis=0).sum():
        return None
    if counters:
        # A counter that is blank while another runs has no sum at any time.
        return None if blank.any(axis=0).mean() > 0.5 else np.asarray(values.sum(axis=0))
    return np.where(blank.all(axis=0), np.nan, np.nansum(values, axis=0))
