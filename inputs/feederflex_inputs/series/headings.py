"""The names of a table's columns, and the units that its headings, prose or cells give them."""

import re
from collections import Counter

import numpy as np
import pandas as pd

from feederflex_inputs.series.cells import BLANKS, Table, number_in
from feederflex_inputs.series.units import OTHER, Unit, is_price, unit_in, words
from feederflex_physics.arrays import Floats

_MEASURE = re.compile(r"([-+−]?[\d.,]+)\s*([^\d\s.,].{0,11})")
_WHOLE_FILE = re.compile(
    r"\W*(?:units?|uom|einheit|eenheid|unit[eé]|unit of measure)\s*[:,=]+(.*)", re.I
)


def column_names(table: Table) -> list[str]:
    """From the row of headings that tells most columns apart, and is not one of units."""

    def worth(row: list[str]) -> int:
        return len({cell for cell in row if cell and not (len(cell) < 10 and is_unit(cell))})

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


def is_unit(text: str) -> bool:
    return unit_in(text) is not None and ("/" in text or len(words(text).split()) == 1)


def own_unit(table: Table, column: int) -> Unit | None:
    """From the headings, or from a line of title or footer that explains the column."""
    cells = [row[column] for row in reversed(table.headings) if row[column]]
    priced = "price " if any(map(is_price, cells)) else ""
    for text in [*cells, *(legend for cell in cells for legend in table.legends(cell))]:
        if unit := table.source.unit_in(f"{priced}{text}"):
            return unit
    return Unit("price") if any(re.fullmatch("(buy|sell) price", words(c)) for c in cells) else None


def in_cell_units(table: Table, column: int) -> tuple[Floats, Unit] | None:
    """For cells such as `850 W` and `1.2 kW`. One with no such unit is infinite."""
    sample = (str(cell).strip() for cell in table.body[column].dropna().iloc[:100])
    first = _MEASURE.fullmatch(next((text for text in sample if text.lower() not in BLANKS), ""))
    if (
        not first
        or not is_unit(first[2])
        or (own := table.source.unit_in(first[2])) in (None, OTHER)
    ):
        return None
    assert own is not None

    def value(text: str) -> float:
        found = _MEASURE.fullmatch(text)
        unit = table.source.unit_in(found[2]) if found else None
        if found and unit and unit.quantity == own.quantity:
            return unit.scale * number_in(found[1], table.decimal)
        return np.nan if text.lower() in BLANKS else 0.0 if text == "0" else np.inf

    codes, distinct = pd.factorize(table.texts(column))
    return np.array([value(text) for text in distinct])[codes], Unit(own.quantity)


def title_unit(table: Table) -> Unit | None:
    """From a line such as `Unit: kWh`, which speaks of every column."""
    texts = (found[1].strip(" ,") for line in table.prose if (found := _WHOLE_FILE.match(line)))
    units = {table.source.unit_in(text) for text in texts if is_unit(text) and "," not in text}
    return units.pop() if len(units) == 1 and OTHER not in units else None
