"""The three services' TOML files. `docs/field-trial.md` explains them.

Paths in a file start from its own folder, so a folder can be moved or mounted anywhere.
"""

import ipaddress
import re
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import AfterValidator, Field, PlainValidator

from feederflex_agents.drivers.sunspec.settings import SunSpecSettings
from feederflex_coordinator.live_view.settings import DashboardTable
from feederflex_physics.errors import InputError
from feederflex_physics.settings import Settings
from feederflex_protocols.files.private import LocalPath, read_toml
from feederflex_protocols.files.validation import checked_tables
from feederflex_protocols.keys import checked_key

FORMAT = 1
MAX_SPEED = 100_000
S = TypeVar("S", bound=Settings)


def _readable(version: int) -> int:
    if version != FORMAT:
        raise ValueError(f"this version of feederflex reads format {FORMAT}, not {version}")
    return version


def checked_endpoint(text: str) -> str:
    match = re.fullmatch(r"tcp://(\[[0-9a-fA-F:.]+\]|[A-Za-z0-9][\w.-]*):(\d{1,5})", text, re.ASCII)
    if not match or not 0 < int(match[2]) < 65_536:
        raise ValueError(f"{text!r} is not an address such as 'tcp://127.0.0.1:7700'")
    return text


def _listenable(text: str) -> str:
    try:
        ipaddress.ip_address(text.removeprefix("tcp://").rpartition(":")[0].strip("[]"))
    except ValueError:
        raise ValueError("give an IP address of this machine, or 0.0.0.0 for all") from None
    return text


Format = Annotated[int, AfterValidator(_readable)]
Key = Annotated[str, AfterValidator(checked_key)]
Endpoint = Annotated[str, AfterValidator(checked_endpoint)]
Listen = Annotated[Endpoint, AfterValidator(_listenable)]
Speed = Annotated[float, Field(gt=0, le=MAX_SPEED)]


class Peer(Settings):
    address: Endpoint
    key: Key


class PlantDeviceTable(Peer):
    kind: Literal["plant"]


class PlantBeside(Peer):
    use: Literal["clock", "feeder"]


class SunSpecTable(SunSpecSettings):
    kind: Literal["sunspec"]
    plant: PlantBeside | None = None


def _of_its_kind(table: Any) -> PlantDeviceTable | SunSpecTable:
    """Unlike a union, it leaves the kind out of the place that an error names."""
    kind = table.get("kind") if isinstance(table, dict) else None
    if kind not in ("plant", "sunspec"):
        raise ValueError("should be a table whose kind is 'plant' or 'sunspec'")
    return (PlantDeviceTable if kind == "plant" else SunSpecTable).model_validate(table)


class _Service(Settings):
    format: Format
    secret_key: LocalPath = Path("secret.key")
    state: LocalPath = Path("state")
    speed: Speed = 1


class AgentConfig(_Service):
    role: Literal["agent"]
    data: LocalPath = Path("home.dat")
    share_readings: bool = True
    max_readings: Annotated[int, Field(ge=1, le=10_000_000)] = 100_000
    coordinator: Peer | None = None
    device: Annotated[PlantDeviceTable | SunSpecTable, PlainValidator(_of_its_kind)]


class CoordinatorConfig(_Service):
    role: Literal["coordinator"]
    listen: Listen = "tcp://127.0.0.1:7700"
    allowed: LocalPath = Path("allowed.toml")
    data: LocalPath = Path("feeder.dat")
    clock: Literal["system", "simulated"] = "system"
    messages_per_s: Annotated[float, Field(ge=1, le=1e6)] = 20
    dashboard: DashboardTable | None = None


class PlantConfig(_Service):
    role: Literal["plant"]
    listen: Listen = "tcp://127.0.0.1:7701"
    allowed: LocalPath = Path("allowed.toml")
    data: LocalPath = Path("scenario.dat")
    sunspec_port: Annotated[int, Field(ge=1, le=65_535)] | None = None


Config = AgentConfig | CoordinatorConfig | PlantConfig
_ROLES: dict[str, type[Config]] = {
    "agent": AgentConfig,
    "coordinator": CoordinatorConfig,
    "plant": PlantConfig,
}


def read_config(path: Path) -> Config:
    """`path` is the file, or the folder that `deploy` wrote it in."""
    if path.is_dir():
        found = [file for role in _ROLES if (file := path / f"{role}.toml").exists()]
        if len(found) != 1:
            raise InputError(f"{path}: should hold one of {', '.join(f'{r}.toml' for r in _ROLES)}")
        path = found[0]
    tables = read_toml(path)
    role = tables.get("role")
    if not isinstance(role, str) or role not in _ROLES:
        raise InputError(f"{path}: role: should be one of {', '.join(_ROLES)}")
    return checked_tables(_ROLES[role], tables, path, path.parent)


def read_config_as(kind: type[S], path: Path) -> S:
    config = read_config(path)
    if not isinstance(config, kind):
        raise InputError(f"{path}: role: this file is for `feederflex {config.role}`")
    return config


def checked_speed(speed: float | None) -> float | None:
    if speed is not None and not 0 < speed <= MAX_SPEED:
        raise InputError(f"speed: should be above 0 and at most {MAX_SPEED:,}, not {speed}")
    return speed
