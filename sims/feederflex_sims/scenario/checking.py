"""Checks a scenario against its schema and its feeder, and reports every fault at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from feederflex_physics.ageing import BUNDLED_MAPS, AgeingMap, load_ageing_map
from feederflex_physics.circuit import Circuit
from feederflex_physics.errors import InputError
from feederflex_physics.settings import Settings
from feederflex_sims.faults import Faults
from feederflex_sims.inputs.feeder_model import FeederModel
from feederflex_sims.inputs.feeders import BUNDLED_FEEDERS, locate_feeder, read_feeder
from feederflex_sims.modes import find_mode, load_class
from feederflex_sims.scenario.batteries import check_battery
from feederflex_sims.scenario.fields import select_homes
from feederflex_sims.scenario.reading import Document
from feederflex_sims.scenario.schema import (
    AgentTable,
    BatteryTable,
    FeederTable,
    LoadTable,
    PvTable,
    Scenario,
)

T = TypeVar("T", bound=Settings)


@dataclass(frozen=True)
class HomeChoices:
    """The scenario's tables as they apply to one home. `None` is equipment that it lacks."""

    load: LoadTable
    pv: PvTable | None
    battery: BatteryTable | None
    agent: AgentTable


@dataclass(frozen=True)
class Checked:
    name: str
    scenario: Scenario
    model: FeederModel
    circuit: Circuit
    homes: tuple[HomeChoices, ...]
    ageing: dict[str, AgeingMap]
    files: dict[str, Path]


def check_scenario(document: Document) -> Checked:
    """Each stage runs on whatever the earlier ones left sound, so that none hides a fault."""
    faults, tables = Faults(document.origin), document.tables
    scenario = _validated(Scenario, tables, faults)
    options = _mode_options(_table(tables, "options"), scenario.mode if scenario else None, faults)
    model = circuit = None
    homes: list[HomeChoices | None] = []
    feeder = _table(tables, "feeder")
    if isinstance(source := feeder.get("source", FeederTable().source), str):
        try:
            model = read_feeder(locate_feeder(source, document.folder))
            circuit = model.circuit(scenario.feeder.source_pu if scenario else None)
            homes = _home_choices(tables, [home.household for home in circuit.connections], faults)
        except InputError as error:
            faults.add("feeder.source", str(error).replace("\n", "\n  "))
    batteries = [home.battery for home in homes if home and home.battery]
    ageing = _ageing_maps({each.ageing for each in batteries}, document.folder, faults)
    for battery in dict.fromkeys(each.model_copy(update={"homes": "all"}) for each in batteries):
        check_battery(battery, faults)
    faults.raise_any()
    assert scenario is not None
    assert model is not None
    assert circuit is not None
    scenario = scenario.model_copy(update={"options": options})
    named = {source} - set(BUNDLED_FEEDERS) | set(ageing) - set(BUNDLED_MAPS)
    files = {name: document.folder / name for name in sorted(named)}
    chosen = tuple(filter(None, homes))
    return Checked(document.name, scenario, model, circuit, chosen, ageing, files)


def _mode_options(tables: dict[str, Any], running: str | None, faults: Faults) -> dict[str, Any]:
    """The modes' own tables with their defaults filled in, that of the running mode among them."""
    options = {}
    for name in dict.fromkeys([*tables, *filter(None, [running])]):
        try:
            if kind := find_mode(name).options:
                options[name] = load_class(kind).model_validate(_table(tables, name)).model_dump()
            elif name in tables:
                faults.add(f"options.{name}", "this mode has no options")
        except ValidationError as error:
            faults.add_validation(error, f"options.{name}", joint=".")
        except InputError as error:
            faults.add(f"options.{name}", str(error))
    return options


def _ageing_maps(names: set[str], folder: Path, faults: Faults) -> dict[str, AgeingMap]:
    maps = {}
    for name in sorted(names):
        try:
            maps[name] = load_ageing_map(name if name in BUNDLED_MAPS else folder / name)
        except InputError as error:
            faults.add(f"battery.ageing ({name})", str(error).replace("\n", "\n  "))
    return maps


def _home_choices(
    tables: dict[str, Any], names: Sequence[str], faults: Faults
) -> list[HomeChoices | None]:
    for name in _table(tables, "homes"):
        if name not in names:
            faults.add(f"homes.{name}", "the feeder has no home of this name")
    equipped: dict[str, set[str]] = {"pv": set(), "battery": set()}
    for key in equipped:
        try:
            equipped[key] = select_homes(_table(tables, key).get("homes", "none"), names)
        except ValueError as error:
            faults.add(f"{key}.homes", str(error))

    def merged(kind: type[T], key: str, name: str) -> T | None:
        """A home's own table for PV or a battery also gives it one."""
        own_tables = _table(_table(tables, "homes"), name)
        own = _table(own_tables, key)
        if "homes" in own:
            faults.add(f"homes.{name}.{key}.homes", "unknown key")
        if key in equipped and name not in equipped[key] and key not in own_tables:
            return None
        try:
            return kind.model_validate(_table(tables, key) | own)
        except ValidationError as error:
            # Faults of the shared table are reported once, under its own name.
            if _validated(kind, _table(tables, key), Faults("")):
                faults.add_validation(error, f"homes.{name}.{key}", joint=".")
            return None

    def choices(name: str) -> HomeChoices | None:
        load, agent = merged(LoadTable, "load", name), merged(AgentTable, "agent", name)
        pv, battery = merged(PvTable, "pv", name), merged(BatteryTable, "battery", name)
        return HomeChoices(load, pv, battery, agent) if load and agent else None

    return [choices(name) for name in names]


def _validated(kind: type[T], table: dict[str, Any], faults: Faults) -> T | None:
    try:
        return kind.model_validate(table)
    except ValidationError as error:
        faults.add_validation(error)
        return None


def _table(tables: dict[str, Any], key: str) -> dict[str, Any]:
    table = tables.get(key)
    return table if isinstance(table, dict) else {}
