"""Writes a folder for each service of a scenario. Each holds only its own secret and data."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from feederflex_agents.runtime.home_file import HomeRecord
from feederflex_coordinator.live_view.settings import DashboardTable
from feederflex_coordinator.live_view.street import STREET_FILE
from feederflex_coordinator.runtime.feeder_file import FeederRecord
from feederflex_physics.errors import InputError
from feederflex_protocols.modes import find_mode
from feederflex_protocols.service.config import checked_speed
from feederflex_sims.deployment.address import Address
from feederflex_sims.deployment.folders import Folders
from feederflex_sims.deployment.manifest import Manifest, folder_names, read_manifest
from feederflex_sims.deployment.on_file import on_file
from feederflex_sims.deployment.services import (
    Deployment,
    deploying,
    finished,
    modes_line,
    own_classes,
)
from feederflex_sims.emulator.addresses import device_table
from feederflex_sims.emulator.topics import broker_table, mqtt_device_table
from feederflex_sims.fault_injection.plan import plan_faults
from feederflex_sims.launch.participants import agent_specs
from feederflex_sims.live_view.street import draw_street
from feederflex_sims.plants.main import ScenarioRecord
from feederflex_sims.scenario.bundle import Bundle, tables_of
from feederflex_sims.scenario.reading import read_document
from feederflex_sims.scenario.schema import Scenario
from feederflex_sims.scenario.setup import Setup, load_setup

__all__ = ["Address", "Deployment", "deploy_scenario", "folder_names", "write_services"]


def deploy_scenario(
    source: str | Path,
    overrides: Mapping[str, Any],
    folder: Path,
    coordinator: Address,
    plant: Address,
    speed: float | None = None,
    force: bool = False,
    sunspec_port: int | None = None,
    modes: Sequence[str] = (),
    mqtt: Address | None = None,
) -> Deployment:
    """With `force`, an earlier deployment keeps its keys, its state and its edits."""
    speed = checked_speed(speed) or 1.0
    if sunspec_port is not None and not 0 < sunspec_port < 65_536:
        raise InputError(f"sunspec: {sunspec_port} is not a port")
    if sunspec_port and mqtt:
        raise InputError("give sunspec or mqtt, not both")
    setup = load_setup(source, overrides)
    coordinated = bool(find_mode(setup.scenario.mode).strategy)
    if modes and not coordinated:
        raise InputError(f"modes: mode {setup.scenario.mode} has no coordinator to change it")
    accepted = modes_line(setup.scenario.mode, modes, setup.feeder) if modes else ""
    written = Scenario.model_validate(read_document(source, overrides).tables)
    tables = json.dumps(tables_of(written, written.mode))
    spec = ScenarioRecord(tables, Bundle.pack(setup.name, setup.files, setup.parts))
    manifest, servers = _naming(setup, read_manifest(folder)), ["coordinator"] * coordinated
    homes = [each.household.name for each in agent_specs(setup).values()]
    with deploying(folder, manifest, [*servers, "plant"], homes, force) as folders:
        made = _write(setup, folders, coordinator, plant, speed, sunspec_port, None, accepted, mqtt)
        folders.write_data(folder / "plant/scenario.dat", spec)
        return finished(folders, made.coordinator, made.plant, made.homes)


def write_services(
    setup: Setup,
    folder: Path,
    coordinator: Address,
    plant: Address,
    speed: float,
    sunspec_port: int | None = None,
    dashboard: DashboardTable | None = None,
) -> Deployment:
    """All but the plant's copy of the scenario. The view's token, if any, is not written."""
    folders = Folders(folder, _naming(setup, Manifest()))
    return _write(setup, folders, coordinator, plant, speed, sunspec_port, dashboard)


def _naming(setup: Setup, manifest: Manifest) -> Manifest:
    manifest.folders = folder_names([each.name for each in setup.metered], manifest.folders)
    return manifest


def _write(
    setup: Setup,
    folders: Folders,
    coordinator: Address,
    plant: Address,
    speed: float,
    sunspec_port: int | None,
    dashboard: DashboardTable | None,
    accepted: str = "",
    mqtt: Address | None = None,
) -> Deployment:
    mode, options, root = setup.scenario.mode, setup.scenario.options, folders.root
    specs, pace = agent_specs(setup), f"speed = {speed!r}\n"
    names = [spec.household.name for spec in specs.values()]
    keys = {name: folders.public_key(folders.home(name)) for name in names}

    to_plant = plant.peer(folders.public_key(root / "plant"))
    text = f'{pace}listen = "{plant.listen}"\n'
    if sunspec_port:
        text += f"sunspec_port = {sunspec_port}\n"
    broker = f"{broker_table(mqtt.host, mqtt.port)}\n" if mqtt else ""
    plant_file = folders.write_config(root / "plant", "plant", text + broker)
    folders.write_allowed("plant", keys)

    coordinator_file, to_coordinator = None, ""
    if find_mode(mode).strategy:
        own, control = root / "coordinator", plan_faults(setup).control
        to_coordinator = f"[coordinator]\n{coordinator.peer(folders.public_key(own))}\n"
        text = f'{pace}listen = "{coordinator.listen}"\n'
        text += f'clock = "simulated"  # "system" for real homes\n{own_classes(mode, "strategy")}'
        if dashboard:
            text += f'\n[dashboard]\nlisten = "{dashboard.listen}"\n'
        coordinator_file = folders.write_config(own, "coordinator", text)
        link = control.link if control else None
        record = FeederRecord(setup.feeder, mode, link, options, on_file(setup))
        folders.write_data(own / STREET_FILE, draw_street(setup))
        folders.write_data(own / "feeder.dat", record)
        folders.write_allowed("coordinator", keys)

    files, head = {}, f"{pace}{accepted}{own_classes(mode, 'policy', 'strategy')}\n{to_coordinator}"
    for (k, spec), name in zip(specs.items(), names, strict=True):
        device, place = '[device]\nkind = "plant"\n', folders.home(name)
        if sunspec_port:
            device = device_table(sunspec_port, k, spec.household.installation)
        if mqtt:
            device = broker + mqtt_device_table(k, spec.household)
        files[name] = folders.write_config(place, "agent", f"{head}{device}{to_plant}")
        folders.write_data(
            place / "home.dat", HomeRecord(spec.household, spec.known, mode, options)
        )
    return Deployment(coordinator_file, plant_file, files)
