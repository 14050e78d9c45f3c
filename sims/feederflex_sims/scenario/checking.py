"""Checks a scenario against its schema and its feeder, and reports every fault at once."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from feederflex_inputs.networks.feeder_model import FeederModel
from feederflex_inputs.networks.feeders import is_named_feeder, locate_feeder, read_feeder
from feederflex_inputs.networks.home_data import HELD_CONSTANT
from feederflex_inputs.networks.joining import houses, joined
from feederflex_inputs.series.options import ReadOptions
from feederflex_physics.ageing import AgeingMap
from feederflex_physics.ageing_files import BUNDLED_MAPS, load_ageing_map
from feederflex_physics.circuit import Circuit
from feederflex_physics.errors import InputError
from feederflex_protocols.files.text import find_path
from feederflex_protocols.files.validation import Faults
from feederflex_protocols.messages import HEAD_METER
from feederflex_protocols.modes import find_mode, load_class, require_kind
from feederflex_sims.scenario.batteries import check_battery
from feederflex_sims.scenario.belief import MODEL_WORDS, matched, mistaken
from feederflex_sims.scenario.choices import HomeChoices, home_choices, table_in
from feederflex_sims.scenario.notes import Notes
from feederflex_sims.scenario.placement import Keys, participants, read_home_list
from feederflex_sims.scenario.reading import Document
from feederflex_sims.scenario.schema import FeederTable, Scenario, SeriesTable
from feederflex_sims.scenario.wiring import check_wiring


@dataclass(frozen=True)
class Checked:
    """`files` maps each path as the scenario writes it to its file or folder.

    Files of time series are there, but have not been read. `believed` is the circuit that the
    operator has on file, even if the coordinator is given no model. `parts` are all the files of
    the feeder and of that model.
    """

    name: str
    scenario: Scenario
    model: FeederModel
    circuit: Circuit
    homes: tuple[HomeChoices, ...]
    ageing: dict[str, AgeingMap]
    files: dict[str, Path]
    warnings: tuple[str, ...]
    participants: frozenset[str]
    believed: Circuit
    parts: tuple[Path, ...]


def check_scenario(document: Document) -> Checked:
    """Each stage runs on whatever the earlier ones left sound, so that none hides a fault."""
    if document.is_island:
        raise InputError(f"{document.origin}: is an island, which only trial and compare can run")
    if isinstance(mode := document.tables.get("mode"), str):
        require_kind(mode, document.origin, island=False)
    faults, notes, tables, folder = (
        Faults(document.origin),
        Notes(),
        document.tables,
        document.folder,
    )
    scenario = model = circuit = None
    try:
        scenario = Scenario.model_validate(tables)
    except ValidationError as error:
        faults.add_validation(error)
    running = scenario.mode if scenario else None
    options = _mode_options(table_in(tables, "options"), running, faults)
    homes: list[HomeChoices] = []
    feeder = table_in(tables, "feeder")
    source, transformer = feeder.get("source", FeederTable().source), feeder.get("transformer")
    if isinstance(source, str) and isinstance(transformer, str | None):
        try:
            model = read_feeder(locate_feeder(source, folder), transformer)
            model = _with_base(model, scenario, faults)
            model = _with_houses(model, feeder.get("join_loads"), faults, notes)
            circuit = model.circuit(scenario.feeder.source_pu if scenario else None)
        except InputError as error:
            faults.add("feeder.source", str(error).replace("\n", "\n  "))
    if model and circuit:
        dependent = table_in(tables, "load").get("voltage_dependent") is True
        kept = (each for each in model.warnings if not (dependent and HELD_CONSTANT in each))
        notes = Notes([*(f"feeder: {warning}" for warning in kept), *notes.lines()])
        if document.is_empty:
            defaults = f"its keys have their defaults and the feeder is {source}"
            notes.add(f"{document.origin} is empty, so {defaults}; feederflex init writes one")
        home_list = _home_list(feeder.get("homes_table"), folder, model, faults, notes)
        homes = home_choices(tables, circuit.connections, model.homes(), home_list, faults, notes)
    batteries = [home.battery for home in homes if home.battery]
    ageing = _ageing_maps({each.ageing for each in batteries}, folder, faults)
    for battery in dict.fromkeys(each.model_copy(update={"homes": "all"}) for each in batteries):
        check_battery(battery, faults)
    recorded = _series_files(scenario, homes, folder, faults, notes)
    taking_part, believed, model_files = frozenset[str](), circuit, tuple[Path, ...]()
    if scenario and circuit and len(homes) == len(circuit.connections):
        check_wiring(scenario, circuit, faults, notes)
        taking_part = _participants(scenario, circuit, faults)
        believed, model_files = _believed(scenario, circuit, homes, folder, faults, notes)
    faults.raise_any()
    assert believed is not None
    assert scenario is not None
    assert model is not None
    assert circuit is not None
    scenario = scenario.model_copy(update={"options": options})
    named = {*recorded, *ageing.keys() - set(BUNDLED_MAPS), scenario.feeder.homes_table}
    feeders = {source} | {scenario.coordinator.model}.difference(MODEL_WORDS)
    named |= {each for each in feeders if not is_named_feeder(each)}
    files = {name: find_path(folder, name) for name in sorted(filter(None, named))}
    return Checked(
        document.name,
        scenario,
        model,
        circuit,
        tuple(homes),
        ageing,
        files,
        notes.lines(),
        taking_part,
        believed,
        (*model.files, *model_files),
    )


def _with_base(model: FeederModel, scenario: Scenario | None, faults: Faults) -> FeederModel:
    if not scenario or not scenario.feeder.base_v:
        return model
    try:
        (rebased := model.with_base(scenario.feeder.base_v)).circuit()
    except InputError as error:
        faults.add("feeder.base_v", str(error))
        return model
    return rebased


def _with_houses(model: FeederModel, joining: Any, faults: Faults, notes: Notes) -> FeederModel:
    if joining is None:
        for names in houses(model, "name").values():
            text = 'feeder: some loads look like one house; feeder.join_loads = "name" joins them'
            notes.add(text, " + ".join(names))
        return model
    try:
        return joined(model, FeederTable(join_loads=joining).join_loads or "none")
    except InputError as error:
        faults.add("feeder.join_loads", str(error))
    except ValidationError:
        pass  # The check of the whole scenario has reported it.
    return model


def _participants(scenario: Scenario, circuit: Circuit, faults: Faults) -> frozenset[str]:
    names = [place.household for place in circuit.connections]
    if HEAD_METER in names:
        faults.add(
            "feeder.source", f"a home is named {HEAD_METER!r}, as only the head meter may be"
        )
    try:
        return participants(scenario.participants, names, scenario.seed)
    except ValueError as error:
        faults.add("participants.homes", str(error))
        return frozenset()


def _believed(
    scenario: Scenario,
    circuit: Circuit,
    homes: Sequence[HomeChoices],
    folder: Path,
    faults: Faults,
    notes: Notes,
) -> tuple[Circuit, tuple[Path, ...]]:
    """The circuit on file, and the files that it was read from."""
    source, error, files = scenario.coordinator.model, scenario.model_error, tuple[Path, ...]()
    places = zip(circuit.connections, homes, strict=True)
    ports = {place.household: home.phases for place, home in places}
    if source == "none" and find_mode(scenario.mode).needs_model:
        cause = f'mode {scenario.mode} needs a model of the feeder; give "exact" or a feeder file'
        faults.add("coordinator.model", f'{cause}, or choose a mode that runs with "none"')
    if source == "none" and error.impedance != 1:
        notes.add('model_error.impedance has no effect, since coordinator.model is "none"')
    if error.wrong_phase_share and all(len(phases) > 1 for phases in ports.values()):
        notes.add("model_error.wrong_phase_share has no effect, since no home is on one phase")
    if source not in MODEL_WORDS:
        try:
            model = read_feeder(locate_feeder(source, folder), scenario.feeder.transformer)
            model = _with_base(model, scenario, faults)
            model = joined(model, scenario.feeder.join_loads or "none")
            circuit = matched(model.circuit(scenario.feeder.source_pu), circuit, ports, notes)
        except InputError as fault:
            faults.add(f"coordinator.model ({source})", str(fault).replace("\n", "\n  "))
        else:
            files = model.files
            for warning in model.warnings:
                notes.add(f"coordinator.model: {warning}")
    return mistaken(circuit, error, ports, scenario.seed), files


def _home_list(
    name: object, folder: Path, model: FeederModel, faults: Faults, notes: Notes
) -> dict[str, Keys]:
    home_list, unused = {}, list[str]()
    try:
        if isinstance(name, str):
            home_list = read_home_list(find_path(folder, name), model.homes(), unused)
    except InputError as error:
        faults.add("feeder.homes_table", str(error).replace("\n", "\n  "))
    for note in unused:
        notes.add(f"feeder.homes_table: {note}")
    return home_list


def _series_tables(
    scenario: Scenario | None, homes: Sequence[HomeChoices]
) -> Iterator[tuple[str, SeriesTable | None]]:
    if scenario:
        yield from (("tariff.buy", scenario.tariff.buy), ("tariff.sell", scenario.tariff.sell))
        yield "supply", scenario.supply
    for home in homes:
        yield from (("load", home.load), ("pv", home.pv))


def _series_files(
    scenario: Scenario | None,
    homes: Sequence[HomeChoices],
    folder: Path,
    faults: Faults,
    notes: Notes,
) -> set[str]:
    tables = [(key, table) for key, table in _series_tables(scenario, homes) if table]
    named = {(key, table.source) for key, table in tables if table.names_a_file}
    for key, source in sorted(named):
        if not (path := find_path(folder, source)).is_file():
            faults.add(f"{key}.source ({source})", f"{path}: No such file")
    reading = {key for key, _ in named}
    for key, table in tables:
        for option in sorted(table.model_fields_set & {*ReadOptions.model_fields, "first_day"}):
            if key not in reading:
                notes.add(f"{key}.{option} has no effect, since {key}.source is not a file")
    if scenario and scenario.pv.names_a_file and not any(home.pv for home in homes):
        notes.add("pv.source has no effect, since no home has PV; see pv.homes and pv.share")
    return {source for _, source in named}


def _mode_options(tables: dict[str, Any], running: str | None, faults: Faults) -> dict[str, Any]:
    """The modes' own tables with their defaults filled in, that of the running mode among them."""
    options = {}
    for name in dict.fromkeys([*tables, *filter(None, [running])]):
        try:
            if kind := find_mode(name).options:
                options[name] = load_class(kind).model_validate(table_in(tables, name)).model_dump()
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
            maps[name] = load_ageing_map(name if name in BUNDLED_MAPS else find_path(folder, name))
        except InputError as error:
            faults.add(f"battery.ageing ({name})", str(error).replace("\n", "\n  "))
    return maps
