"""The columns of a long table that tell its series apart, such as customer and register."""

import re
import unicodedata

import numpy as np
import pandas as pd

from feederflex_inputs.phrases import listed
from feederflex_inputs.series.cells import Table
from feederflex_inputs.series.headings import own_unit
from feederflex_inputs.series.meanings import hint_in, role_of, without_period
from feederflex_inputs.series.model import Rows
from feederflex_inputs.series.options import MAX_SERIES
from feederflex_inputs.series.units import words
from feederflex_physics.arrays import Floats

Labels = dict[int, "pd.Series[str]"]

_OWNER = "customer|household|home|house|building|dwelling|meter|site|register|channel|region"
_CODE = r"ean|nmi|mpan|mprn|cups|pod|icp|(meter )?serial|account"
_IDENTITY = re.compile(
    rf"(.* |data|lcl|user|{_OWNER}|{_CODE})?id|({_OWNER}) ?(name|no|nr|number|code)"
    rf"|({_CODE}) ?(no|nr|number|code)?"
)
_SMALLEST_CODE = 1e9
_NUMBERED_KEYS = 5  # How many columns from the left are tried


def one_spelling(texts: "pd.Series[str]") -> "pd.Series[str]":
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


def is_identity(table: Table, column: int, name: str, times_s: Floats) -> bool:
    """A column headed `home` may name homes, or hold one's load."""
    plain = words(name)
    doubtful = re.fullmatch(_OWNER, plain)
    if not (doubtful or _IDENTITY.fullmatch(plain) or _is_long_code(table, column)):
        return False
    values, _ = table.numbers(column)
    values = values[np.isfinite(values)]
    if np.any(values % 1):
        return False
    in_blocks = int(np.count_nonzero(np.diff(values))) < min(
        len(np.unique(values)), len(values) / 2
    )
    return not (doubtful and values.size) or in_blocks or _repeats(times_s) > len(times_s) / 10


def _is_long_code(table: Table, column: int) -> bool:
    cells = table.body[column]
    if cells.dtype.kind not in "iu" or cells.iloc[0] < _SMALLEST_CODE:
        return False
    return bool(cells.nunique() <= len(cells) / 2) and own_unit(table, column) is None


def _repeats(times_s: Floats, *keys: "pd.Series[str]") -> int:
    columns = [times_s, *(key.to_numpy() for key in keys)]
    return int(pd.DataFrame(dict(enumerate(columns))).duplicated().sum())


def find_keys(table: Table, times_s: Floats, labels: Labels, identities: list[int]) -> Labels:
    """The identities, and any text that untangles the times."""
    varied = {k: texts for k, texts in labels.items() if texts.nunique() > 1}
    keys = {k: varied.pop(k) for k in identities if k in varied}
    while varied and (repeats := _repeats(times_s, *keys.values())) > len(times_s) / 10:
        left = {k: _repeats(times_s, *keys.values(), texts) for k, texts in varied.items()}
        best = min(left, key=left.__getitem__)
        if repeats - left[best] <= len(times_s) / 10:
            break
        keys[best] = varied.pop(best)
    for k, key in keys.items():
        # Day and night registers take turns, and are one flow.
        joined = key.map({text: without_period(text) for text in key.unique()})
        if joined.nunique() == key.nunique():
            continue
        if _repeats(times_s, *(keys | {k: joined}).values()) == _repeats(times_s, *keys.values()):
            table.source.note(f"registers that take turns were joined: {listed(key.unique())}")
            keys[k] = joined
    return keys


def numbered_key(
    table: Table, names: list[str], times_s: Floats, keys: Labels, numeric: list[int]
) -> Labels:
    """Where times still repeat: the first column of plain whole numbers that untangles them."""
    if len(numeric) < 2 or np.all(np.diff(times_s) > 0):
        return {}
    if (repeats := _repeats(times_s, *keys.values())) <= len(times_s) / 10:
        return {}
    for k in numeric[:_NUMBERED_KEYS]:
        plain = not (hint_in(names[k]) or role_of(names[k]) or own_unit(table, k))
        if plain and table.body[k].dtype.kind in "iu" and table.body[k].nunique() <= repeats:
            texts = table.texts(k)
            if _repeats(times_s, *keys.values(), texts) <= repeats / 10:
                table.source.note(f"the times repeat, and {names[k]} was taken to name the series")
                return {k: texts}
    return {}


def groups_of(table: Table, keys: Labels, columns: int) -> list[tuple[str, Rows | slice]]:
    """Each group's label and rows."""
    if not keys:
        return [("", slice(None))]
    frame = pd.concat(keys.values(), axis=1, ignore_index=True)
    groups = frame.groupby(list(frame.columns), sort=False)
    if groups.ngroups * (1 if table.source.options.columns else max(columns, 1)) > MAX_SERIES:
        raise table.source.fault(f"more than the limit of {MAX_SERIES:,} series")
    found = sorted((np.asarray(rows) for rows in groups.indices.values()), key=lambda rows: rows[0])
    return [(" ".join(frame.iloc[rows[0]]), rows) for rows in found]
