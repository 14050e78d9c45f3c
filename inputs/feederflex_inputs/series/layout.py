"""Turns a table into readings, whether it is wide, long or has a row per day."""

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from feederflex_inputs.phrases import listed
from feederflex_inputs.series.cells import BLANKS, Table
from feederflex_inputs.series.choosing import Candidate, choose, fits
from feederflex_inputs.series.day_rows import day_slots, unfolded
from feederflex_inputs.series.headings import (
    column_names,
    in_cell_units,
    is_unit,
    own_unit,
    title_unit,
)
from feederflex_inputs.series.keys import (
    Labels,
    find_keys,
    groups_of,
    is_identity,
    numbered_key,
    one_spelling,
)
from feederflex_inputs.series.meanings import flow_in, kind_of
from feederflex_inputs.series.model import Column, Readings, Rows
from feederflex_inputs.series.options import MOST_LISTED
from feederflex_inputs.series.registers import joined_registers
from feederflex_inputs.series.stamps import read_stamps
from feederflex_inputs.series.units import OTHER, Unit, says, words
from feederflex_physics.arrays import Booleans, Floats

_STATUS = r"\w*status|quality|flag|estimated|comments?|notes?"
_NOTHING_USED = "no consumption|no usage|geen verbruik|kein verbrauch|pas de consommation"
_COUNTER = r"cumulative|accumulated|counter|meter reading|zählerstand|meterstand"
_NAMELESS = "|value|state|volume|reading|wert"
_LARGEST_VALUE = 1e15
_NO_DATA_CODES = (-9999.0, -99999.0)
_ALL_SLOTS = -1


def table_readings(table: Table) -> Iterator[Readings]:
    layout = _Layout(table)
    chosen: dict[int, list[Candidate]] = defaultdict(list)
    for candidate in choose(table.source, list(layout.candidates()), title_unit(table)):
        chosen[candidate.group].append(candidate)
    return (layout.readings(group, candidates) for group, candidates in chosen.items())


class _Layout:
    """The part that each column plays. One that plays none is named in a note."""

    def __init__(self, table: Table) -> None:
        self.table, self.source = table, table.source
        self.stamps = stamps = read_stamps(table)
        self.names = names = column_names(table)
        self._numbers: dict[int, tuple[Floats, Booleans]] = {}
        self._cell_units: dict[int, Unit] = {}
        times_s = stamps.wall_s - np.nan_to_num(stamps.offset_s)
        rest = [k for k in range(len(names)) if k not in stamps.used and not _is_index(table, k)]
        self.slots = day_slots(table, stamps, {k: names[k] for k in rest})
        rest = [k for k in rest if k not in self.slots]
        identities = [k for k in rest if is_identity(table, k, names[k], times_s)]
        numeric = [k for k in rest if k not in identities and self._is_numeric(k)]
        labels = {k: one_spelling(table.texts(k)) for k in sorted({*rest} - {*numeric})}
        unit_column = next((k for k, texts in labels.items() if _holds_units(texts)), None)
        self.units = None if unit_column is None else labels[unit_column]
        self.statuses = [labels.pop(k) for k in list(labels) if says(names[k], _STATUS)]
        keys = find_keys(table, times_s, labels, identities)
        keys |= numbered_key(table, names, times_s, keys, [*numeric, *self.slots])
        numeric = [k for k in numeric if k not in keys]
        self.columns = [] if self.slots else [k for k in numeric if not self._is_blank(k)]
        self.groups = groups_of(table, keys, len(self.columns))
        self.owner = "".join([labels[k].iloc[0] for k in identities if k in labels][:1])
        self.about = _about(labels) if len(self.columns) < 2 else []
        used = {*keys, *self.columns, unit_column}
        self._note_unused([k for k in rest if k not in used])

    def _is_numeric(self, column: int) -> bool:
        if self.table.body[column].dtype.kind in "fiu":
            return True
        # The same `11 kW` in every row is a rating, unless the heading says otherwise.
        own, measured = own_unit(self.table, column), in_cell_units(self.table, column)
        if measured and own != OTHER and (own or np.ptp(np.nan_to_num(measured[0]))):
            self._numbers[column] = measured[0], np.isinf(measured[0])
            self._cell_units[column] = measured[1]
            return True
        values, bad = self._numbers[column] = self.table.numbers(column)
        if np.isfinite(values).sum() >= bad.sum():
            return True
        # `state` may hold the words of many sensors and the numbers of few.
        nameless = re.fullmatch(_NAMELESS, words(self.names[column]))
        stated = own not in (None, OTHER)
        return stated or bool(nameless and np.isfinite(values).any())

    def _is_blank(self, column: int) -> bool:
        """One with a unit is left to be skipped later, as a series that is empty."""
        return not self.table.body[column].notna().any() and own_unit(self.table, column) is None

    def _note_unused(self, columns: list[int]) -> None:
        source, table = self.source, self.table
        names = [self.names[k] for k in columns if table.heading(k) or table.body[k].notna().any()]
        if not (self.columns or self.slots):
            raise source.fault(f"no column holds numbers{': ' * bool(names)}{listed(names)}")
        if source.options.columns:
            source.textual.extend(names)
        elif names:
            source.note(f"skipped, as labels, text or blank: {listed(names, MOST_LISTED)}")

    def candidates(self) -> Iterator[Candidate]:
        source = self.source
        own = {k: self._cell_units.get(k) or own_unit(self.table, k) for k in self.columns}
        # A label that never changes may say what the one column is: `Active Import (kW)`.
        said = next(filter(None, (source.unit_in(t) for t in self.about if "(" in t)), None)
        for group, (label, rows) in enumerate(self.groups):
            shared = self._unit_of_rows(label, rows) or source.unit_in(label) or said
            if self.slots:
                yield Candidate(label or self.owner or "value", (), shared, group, _ALL_SLOTS)
            for k, unit in own.items():
                heading = self.names[k]
                name = f"{label} {heading}".strip()
                if len(own) == 1 and re.fullmatch(_NAMELESS, words(heading)):
                    name = label or self.owner or name
                if unit is None and shared and (len(own) == 1 or fits(heading, shared)):
                    unit = shared
                if label and k in self._numbers and self._numbers[k][1][rows].all():
                    unit = OTHER
                yield Candidate(name, (label, heading) if label else (), unit, group, k)

    def _unit_of_rows(self, label: str, rows: Rows | slice) -> Unit | None:
        if self.units is None:
            return None
        found = [text for text in self.units.iloc[rows].unique() if text.lower() not in BLANKS]
        units = {self.source.unit_in(text) or OTHER for text in found}
        if len(units) > 1 and self.source.asks_for(label, *self.names):
            raise self.source.fault(f"one series has several units: {listed(found)}", column=label)
        return units.pop() if units else None

    def readings(self, group: int, candidates: list[Candidate]) -> Readings:
        stamps, rows = self.stamps, self.groups[group][1]
        columns = [self._column(each, rows) for each in candidates]
        if self.slots:
            return unfolded(self.table, stamps, rows, np.array([*self.slots.values()]), columns[0])
        return Readings(
            stamps.wall_s[rows],
            stamps.offset_s[rows],
            self.table.lines[rows],
            joined_registers(self.source, columns),
            None if stamps.length_s is None else stamps.length_s[rows],
            stamps.ends,
            stamps.zone,
            stamps.typical,
        )

    def _column(self, candidate: Candidate, rows: Rows | slice) -> Column:
        name, unit, k = candidate.name, candidate.unit or OTHER, candidate.column
        kind = kind_of(name, unit)
        if kind == "power":
            kind = next(filter(None, map(flow_in, self.about)), kind)
        if k == _ALL_SLOTS:
            days = np.column_stack([self._values(slot, rows, name) for slot in self.slots])
            return Column(name, unit, kind, days.ravel())
        counter = True if says(self.table.heading(k), _COUNTER) else None
        # A row that strikes out its unit along with its value says that nothing was measured.
        struck = self.units is not None and self.units.iloc[rows].isin(("-", "--")).any()
        values = self._values(k, rows, name)
        return Column(name, unit, kind, values, counter, candidate.aliases, not struck)

    def _values(self, column: int, rows: Rows | slice, name: str) -> Floats:
        source, table = self.source, self.table
        values = (self._numbers.get(column) or table.numbers(column))[0][rows]
        if (bad := np.flatnonzero(np.abs(values) > _LARGEST_VALUE)).size:
            cell = str(table.body[column].iloc[rows].iloc[bad[0]])
            marked = np.isinf(values[bad[0]]) and re.fullmatch(r"-?\d+[.,][\d.,]*", cell)
            hint = f"; see {source.option('decimal')}" if marked else ""
            cause = f"{cell!r:.60} is not a usable number{hint}"
            source.spoil(name, source.fault(cause, table.lines[rows][bad[0]], self.names[column]))
            return np.full(len(values), np.nan)
        for code in (*_NO_DATA_CODES, *table.missing_codes):
            if (coded := values == code).any():
                source.note(f"{code:g} was taken for a missing value")
                values = np.where(coded, np.nan, values)
        for status in self.statuses if np.isnan(values).any() else ():
            own = status.iloc[rows]
            idle = [text for text in own.unique() if says(text, _NOTHING_USED)]
            if (unused := np.isnan(values) & own.isin(idle).to_numpy()).any():
                source.note(f"blanks marked {idle[0]!r} were read as zero")
                values = np.where(unused, 0.0, values)
        return values


def _about(labels: Labels) -> list[str]:
    return [texts.iloc[0] for texts in labels.values() if texts.nunique() == 1]


def _holds_units(texts: "pd.Series[str]") -> bool:
    found = [text for text in texts.unique() if text.lower() not in BLANKS]
    return 0 < len(found) < 20 and any(map(is_unit, found)) and max(map(len, found)) < 10


def _is_index(table: Table, column: int) -> bool:
    """A data frame's index, saved along with it."""
    nameless = column == 0 and table.headings and table.heading(0) in ("", "Unnamed: 0")
    return bool(nameless and table.body[0].dtype.kind == "i")
