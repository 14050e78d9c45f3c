"""Which series of a file is whose load, PV or price."""

import re
from collections import defaultdict
from collections.abc import Container, Mapping, Sequence
from dataclasses import replace
from itertools import cycle
from typing import NamedTuple

import numpy as np

from feederflex_inputs.phrases import listed
from feederflex_inputs.series.model import Series
from feederflex_inputs.series.units import BUY, LOAD, PV, SELL, says, words
from feederflex_sims.scenario.recorded import RecordedSeries
from feederflex_sims.scenario.schema import LoadTable, SeriesTable

# The keys that bear on which columns a home may take.
_CHOOSING = {*SeriesTable.model_fields, "import_is_load"} - {"scale", "first_day"}
# The kinds of series that a table takes, the words that mark one as its own, and as another's.
# GC and GG are general consumption and gross generation in Australian meter data.
_LOAD, _PV = f"{LOAD}|gc", f"{PV}|gg"
_ROLES = {
    "load": (("power",), _LOAD, _PV),
    "pv": (("power", "irradiance"), _PV, _LOAD),
    "tariff.buy": (("price",), BUY, SELL),
    "tariff.sell": (("price",), SELL, BUY),
}
_UNIT_WORDS = r"[km]?wh?( / m2)?"
# PVGIS gives the irradiance on the panels in three parts: beam, diffuse and reflected.
_SKY_PARTS = ["Gb(i)", "Gd(i)", "Gr(i)"]


class Assigned(NamedTuple):
    series: Series
    by_name: bool


def assign_columns(
    recorded: RecordedSeries, tables: Mapping[str, SeriesTable], names: Sequence[str]
) -> dict[str, Assigned]:
    """A home takes the column that bears its name. The rest take the other columns in turn.

    `tables` has the homes that read a file, and `names` all the feeder's.
    """
    groups: dict[str, list[str]] = defaultdict(list)
    for home, table in tables.items():
        groups[table.model_dump_json(include=_CHOOSING)].append(home)
    assigned: dict[str, Assigned] = {}
    plain = {words(name) for name in names}
    for homes in groups.values():
        table = tables[homes[0]]
        usable = _usable(recorded, table, plain)
        owned = _by_home(recorded, table, usable, names)
        assigned |= {home: Assigned(owned[home], True) for home in homes if home in owned}
        if rest := [home for home in homes if home not in owned]:
            taken = set(map(id, owned.values()))
            spare = [s for s in usable if id(s) not in taken and _bare(s) not in plain] or usable
            dealt = _one_sky(recorded, table, _preferred(recorded, table, spare))[: len(rest)]
            for home, series in zip(rest, cycle(dealt)):
                assigned[home] = Assigned(series, False)
                if len(table.columns or ()) != 1:
                    text = (
                        f"homes with no column of their name take {listed(s.name for s in dealt)}"
                    )
                    recorded.note(table, text + " in turn" * (len(dealt) > 1), home)
    return assigned


def price_column(recorded: RecordedSeries, table: SeriesTable) -> Series:
    found = _preferred(recorded, table, _usable(recorded, table))
    if len(found) > 1:
        cause = f"has several prices: {listed(series.name for series in found)}"
        raise recorded.fault(table, f"{cause}; choose one with {recorded.key}.columns")
    return found[0]


def _usable(
    recorded: RecordedSeries, table: SeriesTable, homes: Container[str] = ()
) -> list[Series]:
    key, every = recorded.key, recorded.series(table)
    kinds = _ROLES[key][0]
    if isinstance(table, LoadTable) and table.import_is_load:
        exported = [s for s in recorded.all_series(table) if s.kind == "export" and s.energy_kwh]
        if exported:
            cause = f"{exported[0].name} shows export, so the import at this meter is not its load"
            raise recorded.fault(table, f"load.import_is_load: {cause}")
        kinds += ("import",)
    if table.columns:
        unfit = [series for series in every if series.kind not in kinds]
        usable = [] if unfit else list(every)
    else:
        unfit = list(every)
        usable = [
            s
            for s in every
            if s.kind in kinds and (_bare(s) in homes or not _is_other(key, s.name))
        ]
    if usable:
        return usable
    cause = f"has no series for {key}: {listed(series.label for series in unfit)}"
    flows = {series.kind for series in unfit} & {"import", "export", "net"}
    if flows and "power" in kinds:
        cause += ". Import and export at the meter are not load and PV"
        if key == "load" and "import" in flows:
            cause += "; for homes with no PV or battery, set load.import_is_load = true"
    elif any(series.kind in kinds for series in unfit):
        cause += f". To take one whatever its heading says, name it in {key}.columns"
    raise recorded.fault(table, cause)


def _bare(series: Series) -> str:
    return re.sub(rf" {_UNIT_WORDS}$", "", words(series.name))


def _is_other(key: str, heading: str) -> bool:
    """A home may be called `Load 7`, so `Load 7 PV` is PV and no load."""
    _, own, other = _ROLES[key]
    return says(heading, other) and (key == "load" or not says(heading, own))


def _preferred(recorded: RecordedSeries, table: SeriesTable, every: list[Series]) -> list[Series]:
    """Where some headings say what they are, the others are something else."""
    if table.columns:
        return every
    return [series for series in every if says(series.name, _ROLES[recorded.key][1])] or every


def _one_sky(recorded: RecordedSeries, table: SeriesTable, every: list[Series]) -> list[Series]:
    """Several irradiances are more often parts or planes of one sky than roofs to deal out."""
    if [series.name for series in every] == _SKY_PARTS:
        total = np.sum([series.values for series in every], axis=0)
        gaps = tuple(gap for series in every for gap in series.long_gaps)
        return [replace(every[0], name=" + ".join(_SKY_PARTS), values=total, long_gaps=gaps)]
    if len(every) > 1 and not table.columns and any(s.kind == "irradiance" for s in every):
        cause = f"choose with {recorded.key}.columns among {listed(s.name for s in every)}"
        raise recorded.fault(table, cause)
    return every


def _by_home(
    recorded: RecordedSeries, table: SeriesTable, every: Sequence[Series], names: Sequence[str]
) -> dict[str, Series]:
    """`Mill 1`, `mill_1_kw` and `Mill 1 load (kW)` all name the home `Mill 1`."""
    exact = {name.casefold(): name for name in names}
    plain = {words(name): name for name in names if words(name)}
    role = _ROLES[recorded.key][1]
    owned: dict[str, Series] = {}
    for series in sorted(every, key=lambda each: not says(each.name, role)):
        bare = _bare(series)
        forms = (
            bare,
            re.sub(rf" ({role}|power|energy)$", "", bare),
            re.sub(rf"^({role}) ", "", bare),
        )
        home = exact.get(series.name.casefold()) or next(filter(None, map(plain.get, forms)), None)
        if home and owned.setdefault(home, series) is not series:
            if says(owned[home].name, role) and not says(series.name, role):
                continue  # `Mill 1` beside `Mill 1 PV`
            cause = f"{owned[home].name} and {series.name} both name the home {home}"
            raise recorded.fault(table, f"{cause}; choose with {recorded.key}.columns")
    return owned
