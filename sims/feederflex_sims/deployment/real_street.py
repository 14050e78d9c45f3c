"""Reads a scenario as the description of a real street: its homes, equipment and tariff.

Whatever only a simulation can use is left out before anything is read, so no file of history need
be there. A street with no network model needs only its table of homes.
"""

import csv
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from feederflex_agents.head_meter import head_household
from feederflex_agents.household import Household
from feederflex_inputs.networks.feeder_model import MAX_HOUSEHOLDS
from feederflex_inputs.networks.feeder_tables import HomeRow
from feederflex_inputs.networks.table_wiring import Supply
from feederflex_inputs.rows import PhaseLetters, read_rows
from feederflex_inputs.series.options import ReadOptions
from feederflex_physics.errors import InputError
from feederflex_protocols.files.text import find_path
from feederflex_protocols.files.validation import Faults
from feederflex_sims.scenario.choices import table_in
from feederflex_sims.scenario.reading import Document, read_document
from feederflex_sims.scenario.setup import Setup, load_setup

_SIMULATED = "supply", "model_error", "link", "meter"
_SERIES_KEYS = {*ReadOptions.model_fields, "source", "first_day", "minute_detail", "source_peak_kw"}


class _Home(HomeRow):
    """A name or a phase that was left to its place in the table would move when a home is added."""

    name: str
    phase: PhaseLetters
    bus: str = ""


class _Supply(Supply):
    bus: str = ""


def load_real_street(source: str | Path, overrides: Mapping[str, Any]) -> Setup:
    """Its dates and profiles are placeholders, which go into no file."""
    document, notes = read_document(source, overrides), list[str]()
    _require_no_chance(document)
    tables = _without_simulation(document.tables, notes)
    with TemporaryDirectory(prefix="feederflex-") as scratch:
        if homes := _homes_alone(document):
            _write_one_bus(homes, Path(scratch), notes)
            tables["feeder"] = table_in(tables, "feeder") | {"source": scratch}
        try:
            setup = load_setup(source, {**overrides, **tables}, quiet=True)
        except InputError as error:
            raise InputError(str(error).replace(scratch, str(homes))) from None
    if any(home.household.forecast != "persistence" for home in setup.homes):
        notes.append("agent.forecast: a real home cannot read the future, so it uses persistence")
    kept = (each for each in setup.warnings if not (homes and each.startswith("feeder: ")))
    return replace(setup, warnings=(*notes, *kept))


def real_households(setup: Setup) -> list[Household]:
    """Those that take part, then the head meter if there is one."""
    homes = [replace(h.household, forecast="persistence") for h in setup.homes if h.participant]
    head = head_household(setup.tariff, setup.feeder.step_s, setup.network.head_phases)
    return [*homes, head] if setup.feeder.settings.head_meter else homes


def _require_no_chance(document: Document) -> None:
    """A draw would come out differently each time that a home is added."""
    faults = Faults(document.origin)
    for key in document.tables:
        if table_in(document.tables, key).get("share"):
            faults.add(f"{key}.share", f"a real street is not drawn at random; give {key}.homes")
    faults.raise_any()


def _without_simulation(tables: Mapping[str, Any], notes: list[str]) -> dict[str, Any]:
    """The top-level keys that must differ. One that is malformed is left to the schema."""
    changed: dict[str, Any] = {key: {} for key in _SIMULATED} | {"crashes": []}
    if unused := [key for key in changed if tables.get(key)]:
        notes.append(f"only a simulation uses these, so they are left out: {', '.join(unused)}")
    changed |= _without_series(tables, "", notes)
    if homes := table_in(tables, "homes"):
        changed["homes"] = {
            name: own | _without_series(own, f"homes.{name}.", notes)
            if isinstance(own, dict)
            else own
            for name, own in homes.items()
        }
    if time := table_in(tables, "time"):
        changed["time"] = {k: value for k, value in time.items() if k not in ("start", "days")}
    if "timezone" not in time:
        notes.append("time.timezone is not given, so tariffs and days follow Europe/Berlin")
    tariff = table_in(tables, "tariff")
    if recorded := [side for side in ("buy", "sell") if side in tariff]:
        changed["tariff"] = {k: value for k, value in tariff.items() if k not in recorded}
        notes += (
            f"tariff.{side}: recorded prices would run out, so they are left out;"
            f" tariff.{side}_price holds, unless a home has live prices"
            for side in recorded
        )
    return changed


def _without_series(tables: Mapping[str, Any], prefix: str, notes: list[str]) -> dict[str, Any]:
    changed = {}
    for key in "load", "pv":
        if table := table_in(tables, key):
            changed[key] = {k: value for k, value in table.items() if k not in _SERIES_KEYS}
            if table.get("source", "bundled") not in ("bundled", "feeder"):
                size = "pv.peak_kw" if key == "pv" else "load.annual_kwh"
                notes.append(f"{prefix}{key}.source is not read, so {size} gives the size")
    return changed


def _homes_alone(document: Document) -> Path | None:
    """The table of homes, if the feeder is that with no `lines.csv` beside it."""
    source = table_in(document.tables, "feeder").get("source")
    if not isinstance(source, str):
        return None
    path = find_path(document.folder, source)
    path = find_path(path, "homes.csv") if path.is_dir() else path
    name = path.name.lower()
    if not (path.is_file() and "homes" in name and name.endswith(".csv")):
        return None
    if find_path(path.parent, name.replace("homes", "lines")).exists():
        return None
    if table_in(document.tables, "coordinator").get("model") != "none":
        raise InputError(
            f"{document.origin}: feeder.source: there is no table of lines beside {path}; to run"
            ' without a network model, set coordinator.model = "none"'
        )
    return path


def _write_one_bus(path: Path, folder: Path, notes: list[str]) -> None:
    """A feeder with all homes at one bus. The coordinator is told nothing of its impedance."""
    homes, supply = read_rows(path, _Home, MAX_HOUSEHOLDS, notes), _Supply()
    if (given := find_path(path.parent, path.name.lower().replace("homes", "supply"))).exists():
        (supply,) = read_rows(given, _Supply, 1, [])
    if not supply.transformer_kva:
        notes.append(f"{given.name} gives no transformer_kva, so no loading is watched")
    line = {"from": "supply", "to": "street", "length_m": 1}
    tables: dict[str, Sequence[dict[str, Any]]] = {
        "homes": [home.model_dump(exclude_unset=True) | {"bus": "street"} for home in homes],
        "lines": [line | {"r_ohm_per_km": 0.1, "x_ohm_per_km": 0.1}],
        "supply": [supply.model_dump(exclude_unset=True) | {"bus": "supply"}],
    }
    for name, rows in tables.items():
        with (folder / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, list(dict.fromkeys(key for row in rows for key in row)))
            writer.writeheader()
            writer.writerows(rows)
