"""Which series of a file is whose load, PV or price."""

import re
from collections import defaultdict
from collections.abc import Container, Mapping, Sequence
from dataclasses import replace
from itertools import cycle
from typing import NamedTuple

import numpy as np

from feederflex_inputs.phrases import listed
from feederflex_inputs.series.meanings import BUY, LOAD, PV, SELL, role_of
from feederflex_inputs.series.model import Series
from feederflex_inputs.series.units import says, words
from feederflex_sims.scenario.recorded import RecordedSeries
from feederflex_sims.scenario.schema import LoadTable, SeriesTable

# The keys that bear on which columns a home may take.
_CHOOSING = {*SeriesTable.model_fields, "import_is_load"} - {"scale", "first_day"}
# The kinds of series that a table takes, the words that mark one as its own, and as another's.
_ROLES = {
    "load": (("power",), LOAD, PV),
    "pv": (("power", "irradiance"), PV, LOAD),
    "tariff.buy": (("price",), BUY, SELL),
    "tariff.sell": (("price",), SELL, BUY),
}
_SAID = {"load": "a home's whole load", "pv": "the output of PV"}
_UNIT_WORDS = r"[km]?wh?( / m2)?"
# PVGIS gives the irradiance on the panels in three parts: beam, diffuse and reflected.
_SKY_PARTS = ["Gb(i)", "Gd(i)", "Gr(i)"]
# Of several irradiances the one on the panels will do, or else the global horizontal one.
_WHOLE_SKY = (r"poa( global)?$|gti|g i|global tilted", r"ghi|g h|global|shortwave")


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
            _note_doubts(recorded, table, dealt)
    return assigned


def _note_doubts(recorded: RecordedSeries, table: SeriesTable, dealt: list[Series]) -> None:
    """Where neither the scenario nor the heading says that a series is what it is taken for."""
    key = recorded.key
    for series in () if table.columns else dealt:
        if series.kind == "power" and role_of(series.name) != key:
            text = (
                f"the heading does not say that this is {_SAID[key]}, and not a flow through the"
                f" meter; if it is, name it in {key}.columns"
            )
            recorded.note(table, text, series.name)
    kinds = {series.kind for series in recorded.all_series(table)}
    generates = any(role_of(series.name) == "pv" for series in recorded.all_series(table))
    if key == "load" and "export" in kinds and "import" not in kinds and not generates:
        text = "the file has export but no import or PV, so this may be the import and not the load"
        recorded.note(table, text, listed(series.name for series in dealt))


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
        if exported := _exports(recorded, table):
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
            if s.kind in kinds
            and (not _is_other(key, s) or any(form in homes for form in _forms(key, s)))
        ]
    if usable:
        return usable
    cause = f"has no series for {key}: {listed(series.label for series in unfit)}"
    flows = {series.kind for series in unfit} & {"import", "export", "net"}
    if flows and "power" in kinds:
        cause += ". Import and export at the meter are not load and PV"
        if key == "load" and "import" in flows and not _exports(recorded, table):
            cause += "; for homes with no PV or battery, set load.import_is_load = true"
    elif any(series.kind in kinds for series in unfit):
        cause += f". To take one whatever its heading says, name it in {key}.columns"
    if unitless := recorded.unitless(table):
        cause += f". To read {listed(unitless)}, give {key}.unit"
    raise recorded.fault(table, cause)


def _exports(recorded: RecordedSeries, table: SeriesTable) -> list[Series]:
    exports = [series for series in recorded.all_series(table) if series.kind == "export"]
    for series in exports:
        series.require_read()
    return [series for series in exports if series.energy_kwh]


def _bare(series: Series) -> str:
    return re.sub(rf" {_UNIT_WORDS}$", "", words(series.name))


def _forms(key: str, series: Series) -> tuple[str, ...]:
    """The names of the home whose series it could be."""
    bare, role = _bare(series), _ROLES[key][1]
    return bare, re.sub(rf" ({role}|power|energy)$", "", bare), re.sub(rf"^({role}) ", "", bare)


def _is_other(key: str, series: Series) -> bool:
    if series.kind == "power":
        return role_of(series.name) not in (key, None, "device" if key == "load" else None)
    _, own, other = _ROLES[key]
    return says(series.name, other) and not says(series.name, own)


def _preferred(recorded: RecordedSeries, table: SeriesTable, every: list[Series]) -> list[Series]:
    """Where some headings say what they are, the others are something else."""
    if table.columns:
        return every
    own = [series for series in every if says(series.name, _ROLES[recorded.key][1])]
    plain = [series for series in every if role_of(series.name) != "device"]
    return [series for series in own if role_of(series.name) != "device"] or plain or every


def _one_sky(recorded: RecordedSeries, table: SeriesTable, every: list[Series]) -> list[Series]:
    """Several irradiances are more often parts or planes of one sky than roofs to deal out."""
    if [series.name for series in every] == _SKY_PARTS:
        for series in every:
            series.require_read()
        recorded.count_as_used(table, every)
        total = np.sum([series.values for series in every], axis=0)
        gaps = tuple(gap for series in every for gap in series.long_gaps)
        return [replace(every[0], name=" + ".join(_SKY_PARTS), values=total, long_gaps=gaps)]
    if len(every) > 1 and not table.columns and any(s.kind == "irradiance" for s in every):
        if all(series.kind == "irradiance" for series in every) and (sky := whole_sky(every)):
            return [sky]
        cause = f"choose with {recorded.key}.columns among {listed(s.name for s in every)}"
        raise recorded.fault(table, cause)
    return every


def whole_sky(every: Sequence[Series]) -> Series | None:
    """The one irradiance that stands for all the light on a roof, if the names tell."""
    real = [series for series in every if not says(series.name, "clear ?(sky)?|accumulated")]
    for pattern in _WHOLE_SKY:
        if len(found := [series for series in real if says(series.name, pattern)]) == 1:
            return found[0]
    return None


def _by_home(
    recorded: RecordedSeries, table: SeriesTable, every: Sequence[Series], names: Sequence[str]
) -> dict[str, Series]:
    """`Mill 1`, `mill_1_kw` and `Mill 1 load (kW)` all name the home `Mill 1`."""
    exact = {name.casefold(): name for name in names}
    plain = {words(name): name for name in names if words(name)}
    role = _ROLES[recorded.key][1]
    owned: dict[str, Series] = {}
    for series in sorted(every, key=lambda each: not says(each.name, role)):
        forms = _forms(recorded.key, series)
        home = exact.get(series.name.casefold()) or next(filter(None, map(plain.get, forms)), None)
        if home and owned.setdefault(home, series) is not series:
            if says(owned[home].name, role) and not says(series.name, role):
                continue  # `Mill 1` beside `Mill 1 PV`
            cause = f"{owned[home].name} and {series.name} both name the home {home}"
            raise recorded.fault(table, f"{cause}; choose with {recorded.key}.columns")
    return owned
