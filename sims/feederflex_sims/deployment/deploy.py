"""Writes a folder for each service of a scenario. Each holds only its own secret and data."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from feederflex_agents.runtime.home_file import HomeRecord
from feederflex_coordinator.live_view.settings import DashboardTable, is_loopback
from feederflex_coordinator.runtime.feeder_file import FeederRecord
from feederflex_physics.errors import InputError
from feederflex_protocols.files.private import quoted, write_file
from feederflex_protocols.files.records import write_data
from feederflex_protocols.keys import KeyPair
from feederflex_protocols.modes import MODES, find_mode
from feederflex_protocols.service.config import FORMAT, checked_endpoint, checked_speed
from feederflex_protocols.service.key_ring import read_allowed, read_keys, write_allowed, write_keys
from feederflex_sims.deployment.ownership import CONFIG_HEADING, require_replaceable
from feederflex_sims.deployment.supervision import (
    COMPOSE_FILE,
    UNITS_FOLDER,
    Service,
    write_compose,
    write_units,
)
from feederflex_sims.emulator.addresses import device_table
from feederflex_sims.fault_injection.plan import plan_faults
from feederflex_sims.launch.participants import agent_specs
from feederflex_sims.live_view.street import write_street
from feederflex_sims.plants.main import ScenarioRecord
from feederflex_sims.scenario.bundle import Bundle, tables_of
from feederflex_sims.scenario.reading import read_document
from feederflex_sims.scenario.schema import Scenario
from feederflex_sims.scenario.setup import Setup, load_setup

_WINDOWS_DEVICES = r"con|prn|aux|nul|(com|lpt)\d"  # no folder there can have these names
_WRITTEN = "coordinator", "plant", "homes", COMPOSE_FILE, UNITS_FOLDER


@dataclass(frozen=True)
class Address:
    """Where the homes reach a server."""

    host: str
    port: int

    @classmethod
    def parse(cls, text: str, option: str) -> "Address":
        try:
            checked_endpoint(f"tcp://{text}")
        except ValueError:
            raise InputError(f"{option}: {text!r} is not HOST:PORT, as in 10.0.0.2:7700") from None
        host, _, port = text.rpartition(":")
        return cls(host, int(port))

    @property
    def dial(self) -> str:
        return f"tcp://{self.host}:{self.port}"

    @property
    def listen(self) -> str:
        """The loopback, unless the homes are to come from elsewhere."""
        host = "127.0.0.1" if self.host.lower() == "localhost" else self.host
        if not is_loopback(host.strip("[]")):
            host = "[::]" if host.startswith("[") else "0.0.0.0"
        return f"tcp://{host}:{self.port}"


@dataclass(frozen=True)
class Deployment:
    """The paths of the TOML files. A mode without a coordinator has no folder for one.

    `homes` has those that take part, and the head meter if there is one.
    """

    coordinator: Path | None
    plant: Path
    homes: Mapping[str, Path]

    @property
    def folder(self) -> Path:
        return self.plant.parents[1]

    def services(self) -> list[Service]:
        folders = {name: path.parent.name for name, path in self.homes.items()}
        return _services(bool(self.coordinator), folders)

    def to_json(self) -> dict[str, Any]:
        return {
            "coordinator": self.coordinator and str(self.coordinator),
            "plant": str(self.plant),
            "homes": {name: str(path) for name, path in self.homes.items()},
            "compose": str(self.folder / COMPOSE_FILE),
            "systemd": str(self.folder / UNITS_FOLDER),
        }


def _services(coordinated: bool, folders: Mapping[str, str]) -> list[Service]:
    servers = ["coordinator", "plant"] if coordinated else ["plant"]
    return [Service(role, role, role, role) for role in servers] + [
        Service("agent", f"home-{own}", f"homes/{own}", name) for name, own in folders.items()
    ]


def _agent_folders(setup: Setup) -> dict[str, str]:
    """Named among all the homes, so that a folder keeps its name whoever takes part."""
    folders, absent = folder_names([each.name for each in setup.metered]), setup.non_participants
    return {name: own for name, own in folders.items() if name not in absent}


def deploy_scenario(
    source: str | Path,
    overrides: Mapping[str, Any],
    folder: Path,
    coordinator: Address,
    plant: Address,
    speed: float | None = None,
    force: bool = False,
    sunspec_port: int | None = None,
) -> Deployment:
    """With `force`, an earlier deployment keeps its keys and its state."""
    speed = checked_speed(speed) or 1.0
    if sunspec_port is not None and not 0 < sunspec_port < 65_536:
        raise InputError(f"sunspec: {sunspec_port} is not a port")
    setup = load_setup(source, overrides)
    coordinated = bool(find_mode(setup.scenario.mode).strategy)
    require_replaceable(folder, _services(coordinated, _agent_folders(setup)))
    if not force and (found := [name for name in _WRITTEN if (folder / name).exists()]):
        raise InputError(
            f"{folder}: holds {', '.join(found)} already; --force updates a deployment, keys"
            " unchanged"
        )
    written = Scenario.model_validate(read_document(source, overrides).tables)
    tables = json.dumps(tables_of(written, written.mode))
    spec = ScenarioRecord(tables, Bundle.pack(setup.name, setup.files, setup.parts))
    try:
        deployment = write_services(setup, folder, coordinator, plant, speed, sunspec_port)
        write_data(deployment.plant.with_name("scenario.dat"), spec)
        write_compose(folder, deployment.services())
        write_units(folder, deployment.services())
    except OSError as error:
        raise InputError(f"{error.filename or folder}: {error.strerror}") from None
    return deployment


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
    mode, control, specs = setup.scenario.mode, plan_faults(setup).control, agent_specs(setup)
    places = {name: folder / "homes" / own for name, own in _agent_folders(setup).items()}
    new = {name for name, place in places.items() if not (place / "secret.key").exists()}
    allowed = {name: _public_key(place) for name, place in places.items()}

    to_plant, text = _peer(plant, _public_key(folder / "plant")), f'listen = "{plant.listen}"\n'
    if sunspec_port:
        text += f"sunspec_port = {sunspec_port}\n"
    plant_file = _write_config(folder / "plant", "plant", speed, text)
    _update_allowed(folder / "plant/allowed.toml", allowed, new)

    coordinator_file, to_coordinator = None, ""
    if find_mode(mode).strategy:
        own = folder / "coordinator"
        to_coordinator = f"[coordinator]\n{_peer(coordinator, _public_key(own))}\n"
        text = f'listen = "{coordinator.listen}"\nclock = "simulated"  # "system" for real homes\n'
        text += _own_classes(mode, "strategy")
        if dashboard:
            text += f'\n[dashboard]\nlisten = "{dashboard.listen}"\n'
        coordinator_file = _write_config(own, "coordinator", speed, text)
        _update_allowed(own / "allowed.toml", allowed, new)
        link = control.link if control else None
        write_data(own / "feeder.dat", FeederRecord(setup.feeder, mode, link))
        write_street(own, setup)

    files = {}
    for (k, spec), (name, place) in zip(specs.items(), places.items(), strict=True):
        device = '[device]\nkind = "plant"\n'
        if sunspec_port:
            device = device_table(sunspec_port, k, spec.household.installation)
        text = f"{_own_classes(mode, 'policy', 'strategy')}\n{to_coordinator}{device}{to_plant}"
        files[name] = _write_config(place, "agent", speed, text)
        write_data(place / "home.dat", HomeRecord(spec.household, spec.known, mode))
    return Deployment(coordinator_file, plant_file, files)


def folder_names(households: Sequence[str]) -> dict[str, str]:
    """Distinct names of a-z, 0-9 and '-', which are also safe for hosts and system services."""
    names: dict[str, str] = {}
    taken: set[str] = set()
    for household in households:
        stem = name = re.sub("[^a-z0-9]+", "-", household.lower())[:40].strip("-") or "home"
        number = 1
        while name in taken or re.fullmatch(_WINDOWS_DEVICES, name):
            number += 1
            name = f"{stem}-{number}"
        taken.add(name)
        names[household] = name
    return names


def _public_key(folder: Path) -> str:
    """Of the service in this folder. Both are made if they are not there."""
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    (folder / "state").mkdir(mode=0o700, exist_ok=True)
    if not (path := folder / "secret.key").exists():
        write_file(folder / ".gitignore", b"secret.key\n*.token\nstate/\n")
        write_keys(path, KeyPair.generate())
    return read_keys(path).public


def _update_allowed(path: Path, keys: Mapping[str, str], new: set[str]) -> None:
    """An earlier list gains only the new homes, so that a key once revoked stays revoked."""
    if path.exists():
        kept = read_allowed(path)
        keys = {n: keys[n] if n in new else kept[n] for n in keys if n in new or n in kept}
    write_allowed(path, keys)


def _own_classes(mode: str, *keys: str) -> str:
    """A service has not run the script that registered a user's mode, so its config names them."""
    paths = {} if mode in MODES.built_in else {key: getattr(MODES[mode], key) for key in keys}
    return "".join(f"{key} = {quoted(path)}\n" for key, path in paths.items() if path)


def _peer(address: Address, key: str) -> str:
    return f'address = "{address.dial}"\nkey = "{key}"\n'


def _write_config(folder: Path, role: str, speed: float, rest: str) -> Path:
    path = folder / f"{role}.toml"
    head = f'{CONFIG_HEADING} {role} {path.name}\nformat = {FORMAT}\nrole = "{role}"\n'
    write_file(path, f"{head}speed = {speed!r}\n{rest}".encode())
    return path
