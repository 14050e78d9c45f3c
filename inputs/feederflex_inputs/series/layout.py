"""Turns a table into readings, whether it is wide, long or has a row per day."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from feederflex_inputs.phrases import listed
from feederflex_inputs.series.calendar_text import TIME_OF_DAY, clock_s
from feederflex_inputs.series.cells import Table
from feederflex_inputs.series.model import Column, Readings, Rows
from feederflex_inputs.series.options import MAX_SERIES
from feederflex_inputs.series.stamps import Stamps, read_stamps
from feederflex_inputs.series.units import (
    OTHER,
    VOLTAGE,
    Unit,
    is_price,
    kind_of,
    says,
    unit_in,
    words,
)
from feederflex_physics.arrays import Floats
from feederflex_physics.wall_clock import DAY_S

_IDENTITY = re.compile(
    r"(.* )?id|(customer|household|home|house|meter|site|ean|nmi|mpan|register|channel|region)"
    r"( (name|no|nr|number|code))?"
)
_STATUS = r"\w*status|quality|flag|estimated|comments?|notes?"
_NOTHING_USED = "no consumption|no usage|geen verbruik|kein verbrauch|pas de consommation"
_TARIFF_PERIOD = r"(?i)\s+(day|night|dag|nacht|jour|nuit|off.?peak|peak|shoulder|ht|nt)$"
_COUNTER = r"cumulative|accumulated|counter|meter reading|zählerstand|meterstand"
_NAMELESS = "|value|state|volume|reading|wert"
_LARGEST_VALUE = 1e15
_NO_DATA_CODES = (-9999.0, -99999.0)


def table_readings(table: Table) -> Iterator[Readings]:
    stamps, names = read_stamps(table), _names(table)
    rest = [k for k in range(len(names)) if k not in stamps.used]
    slots = [k for k in rest if TIME_OF_DAY.fullmatch(names[k])]
    identities = [k for k in rest if _is_identity(table, k, names[k])]
    numeric = [k for k in rest if k not in identities and (k in slots or _is_numeric(table, k))]
    labels = {k: _one_spelling(table.texts(k)) for k in rest if k not in numeric}
    unit_column = next((k for k, texts in labels.items() if _holds_units(texts)), None)
    statuses = [labels.pop(k) for k in list(labels) if says(names[k], _STATUS)]
    units = {} if slots else _units(table, names, numeric, unit_column is not None)
    values = {k: _values(table, k, names[k], statuses) for k in slots or units}
    keys = _keys(table, stamps, labels, identities)
    constant = [labels[k].iloc[0] for k in identities if k in labels][:1]
    for label, rows in _groups(table, keys, len(units)):
        row_unit = None if unit_column is None else _unit_of_rows(table, labels[unit_column], rows)
        if row_unit == OTHER:
            table.source.note(f"skipped {label}, which is no {table.source.quantities}")
        elif slots:
            name = label or "".join(constant) or "value"
            unit = row_unit or table.source.unit_in(name) or _given_unit(table, [name])
            days = np.column_stack([values[k][rows] for k in slots])
            column = Column(name, unit, kind_of(name, unit), days.ravel())
            yield _unfolded(table, stamps, rows, [names[k] for k in slots], column)
        else:
            columns = []
            for k, own_unit in units.items():
                name = f"{label} {names[k]}".strip()
                if len(units) == 1 and re.fullmatch(_NAMELESS, words(names[k])):
                    name = label or "".join(constant) or name
                unit = (
                    own_unit
                    or row_unit
                    or table.source.unit_in(label)
                    or _given_unit(table, [name])
                )
                counter = True if says(table.heading(k), _COUNTER) else None
                if unit != OTHER:
                    columns.append(
                        Column(name, unit, kind_of(name, unit), values[k][rows], counter)
                    )
            yield Readings(
                stamps.wall_s[rows],
                stamps.offset_s[rows],
                table.lines[rows],
                columns,
                None if stamps.length_s is None else stamps.length_s[rows],
                stamps.ends,
                stamps.zone,
            )


def _names(table: Table) -> list[str]:
    """From the row of headings that tells most columns apart, and is not one of units."""

    def worth(row: list[str]) -> int:
        return len({cell for cell in row if cell and not (len(cell) < 10 and _is_unit(cell))})

    width = table.body.shape[1]
    best = max(reversed(table.headings), key=worth, default=[""] * width)
    counts = Counter(best)
    names = [name if counts[name] == 1 else table.heading(k) for k, name in enumerate(best)]
    if len(set(names)) == len(counts):
        names = best
    counts = Counter(names)
    return [
        name if name and counts[name] == 1 else f"{name} ({k + 1})" if name else f"column {k + 1}"
        for k, name in enumerate(names)
    ]


def _one_spelling(texts: "pd.Series[str]") -> "pd.Series[str]":
    """`GC`, `gc` and `GC.` are one label, spelt as it first appears."""
    codes, distinct = pd.factorize(texts)
    first: dict[str, str] = {}
    folded = (unicodedata.normalize("NFKC", text).casefold().rstrip(".") for text in distinct)
    spelt = [first.setdefault(key, text) for key, text in zip(folded, distinct, strict=True)]
    return (
        texts
        if len(first) == len(spelt)
        else pd.Series(np.array(spelt, object)[codes], texts.index)
    )


def _is_unit(text: str) -> bool:
    return unit_in(text) is not None and ("/" in text or len(words(text).split()) == 1)


def _holds_units(texts: "pd.Series[str]") -> bool:
    found = [text for text in texts.unique() if text]
    return 0 < len(found) < 20 and any(map(_is_unit, found)) and max(map(len, found)) < 10


def _is_identity(table: Table, column: int, name: str) -> bool:
    """A column headed `home` may name homes, or hold one's load."""
    if not _IDENTITY.fullmatch(words(name)):
        return False
    values, _ = table.numbers(column)
    return not np.any(values[np.isfinite(values)] % 1)


def _is_numeric(table: Table, column: int) -> bool:
    values, bad = table.numbers(column)
    return bool(np.isfinite(values).sum() >= bad.sum()) or _own_unit(table, column) is not None


def _own_unit(table: Table, column: int) -> Unit | None:
    """From the headings, or from a line of title or footer that explains the column."""
    cells = [row[column] for row in reversed(table.headings) if row[column]]
    legend = [
        line
        for line in table.prose
        for cell in cells
        if line.lower().startswith(f"{cell.lower()}:")
    ]
    priced = "price " if any(map(is_price, cells)) else ""
    for text in cells + legend:
        if unit := table.source.unit_in(f"{priced}{text}"):
            return unit
    return Unit("price") if any(re.fullmatch("(buy|sell) price", words(c)) for c in cells) else None


def _given_unit(table: Table, names: list[str]) -> Unit:
    source = table.source
    if unit := source.unit_in(source.options.unit or ""):
        per_energy = unit.quantity == "energy" and all(map(is_price, names))
        return Unit("price", 1 / unit.scale) if per_energy else unit
    if source.voltage:  # whose size tells volts from per unit
        return VOLTAGE
    raise source.fault(
        f"no unit is stated for {listed(names)}; give {source.option('unit')}, such as kW, W,"
        " kWh, W/m2 or EUR/MWh"
    )


def _units(
    table: Table, names: list[str], numeric: list[int], in_rows: bool
) -> dict[int, Unit | None]:
    """The columns to read. None stands for the unit of the row, or the one that was given."""
    source = table.source
    own = {k: _own_unit(table, k) for k in numeric if not _counts_rows(table, k)}
    stated: dict[int, Unit | None] = {k: unit for k, unit in own.items() if unit and unit != OTHER}
    bare = [k for k, unit in own.items() if unit is None and table.body[k].notna().any()]
    if given := source.unit_in(source.options.unit or ""):
        prices = [k for k in bare if is_price(names[k])]
        others = [k for k in bare if k not in prices]
        bare = (prices or others) if given.quantity == "price" else (others or prices)
        if bare == prices and given.quantity not in ("price", "energy"):
            bare = []
        if not bare and any(unit != given for unit in stated.values()):
            source.note(f"the file states its units, so {source.option('unit')} was not used")
    elif stated and not in_rows:
        bare = []
    elif in_rows:
        bare = [k for k in bare if not says(names[k], "costs?|price")]
    chosen = dict(sorted({**stated, **dict.fromkeys(bare)}.items()))
    if not chosen:
        raise source.fault(f"no column of {source.quantities}s: {listed(names)}")
    if None in chosen.values() and not in_rows and len(chosen) > 1:
        _given_unit(table, [names[k] for k in chosen])  # Asks about all of them at once.
    if skipped := [names[k] for k in own if k not in chosen and table.body[k].notna().any()]:
        source.note(f"skipped for having another unit or none: {listed(skipped)}")
    return chosen


def _counts_rows(table: Table, column: int) -> bool:
    """A data frame's index, saved along with it."""
    cells = table.body[column]
    nameless = column == 0 and table.headings and not table.heading(column)
    return bool(nameless and cells.dtype.kind == "i")


def _values(table: Table, column: int, name: str, statuses: list["pd.Series[str]"]) -> Floats:
    values, _ = table.numbers(column)
    source = table.source
    if (bad := np.flatnonzero(np.abs(values) > _LARGEST_VALUE)).size:
        cell = str(table.body[column].iloc[bad[0]])
        hint = f"; see {source.option('decimal')}" if re.fullmatch(r"[-\d.,]+", cell) else ""
        raise source.fault(f"{cell!r:.60} is not a usable number{hint}", table.lines[bad[0]], name)
    if (coded := np.isin(values, _NO_DATA_CODES)).any():
        source.note("-9999 and -99999 were taken for missing values")
        values = np.where(coded, np.nan, values)
    for status in statuses:
        idle = [text for text in status.unique() if says(text, _NOTHING_USED)]
        if (unused := np.isnan(values) & status.isin(idle).to_numpy()).any():
            source.note(f"blanks marked {idle[0]!r} were read as zero")
            values = np.where(unused, 0.0, values)
    return values


def _keys(
    table: Table, stamps: Stamps, labels: dict[int, "pd.Series[str]"], identities: list[int]
) -> list["pd.Series[str]"]:
    """The columns that tell series apart: identities, and any text that untangles the times."""
    varied = {k: texts for k, texts in labels.items() if texts.nunique() > 1}
    if not varied:
        return []
    keys = [varied.pop(k) for k in identities if k in varied]
    times = pd.Series(stamps.wall_s - np.nan_to_num(stamps.offset_s), table.body.index)

    def repeats(columns: list["pd.Series[str]"]) -> int:
        return int(pd.concat([times, *columns], axis=1, ignore_index=True).duplicated().sum())

    while varied:
        best = min(varied, key=lambda k: repeats([*keys, varied[k]]))
        if repeats(keys) - repeats([*keys, varied[best]]) <= len(times) / 10:
            break
        keys.append(varied.pop(best))
    for position, key in enumerate(keys):
        # Day and night registers take turns, and are one flow.
        joined = key.map({text: re.sub(_TARIFF_PERIOD, "", text) for text in key.unique()})
        merged = [*keys[:position], joined, *keys[position + 1 :]]
        if joined.nunique() < key.nunique() and repeats(merged) == repeats(keys):
            table.source.note(f"registers that take turns were joined: {listed([*key.unique()])}")
            keys[position] = joined
    return keys


def _groups(
    table: Table, keys: list["pd.Series[str]"], columns: int
) -> list[tuple[str, Rows | slice]]:
    if not keys:
        return [("", slice(None))]
    frame = pd.concat(keys, axis=1, ignore_index=True)
    groups = frame.groupby(list(frame.columns), sort=False)
    if groups.ngroups * max(columns, 1) > MAX_SERIES:
        raise table.source.fault(f"more than the limit of {MAX_SERIES:,} series")
    found = sorted((np.asarray(rows) for rows in groups.indices.values()), key=lambda rows: rows[0])
    return [(" ".join(frame.iloc[rows[0]]), rows) for rows in found]


def _unit_of_rows(table: Table, texts: "pd.Series[str]", rows: Rows | slice) -> Unit | None:
    found = [text for text in texts.iloc[rows].unique() if text]
    units = {table.source.unit_in(text) or OTHER for text in found}
    if len(units) > 1:
        raise table.source.fault(f"one series has several units: {listed(found)}")
    return units.pop() if units else None


def _unfolded(
    table: Table, stamps: Stamps, rows: Rows | slice, slots: list[str], column: Column
) -> Readings:
    """A row per day. Its columns mark ends if the last one is midnight."""
    source = table.source
    clocks_s = np.array([clock_s(re.split("[-–]", slot)[0])[0] for slot in slots])
    closes = len(slots) > 1 and clocks_s[-1] in (0, DAY_S)
    clocks_s[-1] = DAY_S if closes else clocks_s[-1]
    if len(slots) < 2 or not np.all(np.diff(clocks_s) > 0):
        raise source.fault("the times of day in the headings must rise from left to right")
    if source.options.stamps == "end" or (closes and source.options.stamps is None):
        source.note("the times of day in the headings were read as the ends of intervals")
        clocks_s = np.r_[2 * clocks_s[0] - clocks_s[1], clocks_s[:-1]]
    days_s = stamps.wall_s[rows]
    return Readings(
        np.add.outer(days_s, clocks_s).ravel(),
        np.repeat(stamps.offset_s[rows], len(slots)),
        np.repeat(table.lines[rows], len(slots)),
        [column],
        np.tile(np.r_[np.diff(clocks_s), clocks_s[-1] - clocks_s[-2]], len(days_s)),
        ends=False,
        zone=stamps.zone,
    )
