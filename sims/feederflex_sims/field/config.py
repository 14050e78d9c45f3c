"""The three services' TOML files, and their key files. `docs/field-trial.md` explains them.

Paths in a file start from its own folder, so a folder can be moved or mounted anywhere.
"""

import ipaddress
import json
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import AfterValidator, Field, PlainValidator, ValidationError

from feederflex_agents.sunspec.settings import SunSpecSettings
from feederflex_physics.errors import InputError
from feederflex_physics.settings import Settings
from feederflex_protocols.keys import KeyPair, checked_key
from feederflex_sims.busy_files import once_free
from feederflex_sims.dashboard.settings import DashboardTable
from feederflex_sims.faults import Faults
from feederflex_sims.field.place import Place
from feederflex_sims.inputs.text import read_text

FORMAT = 1
MAX_SPEED = 100_000
_MAX_FILE_MB = 10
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


def _one_home_each(keys: dict[str, str]) -> dict[str, str]:
    if len(set(keys.values())) < len(keys):
        raise ValueError("two homes have the same key")
    return keys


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
    secret_key: Place = Path("secret.key")
    state: Place = Path("state")
    speed: Speed = 1


class AgentConfig(_Service):
    role: Literal["agent"]
    data: Place = Path("home.dat")
    share_readings: bool = True
    max_readings: Annotated[int, Field(ge=1, le=10_000_000)] = 100_000
    coordinator: Peer | None = None
    device: Annotated[PlantDeviceTable | SunSpecTable, PlainValidator(_of_its_kind)]


class CoordinatorConfig(_Service):
    role: Literal["coordinator"]
    listen: Listen = "tcp://127.0.0.1:7700"
    allowed: Place = Path("allowed.toml")
    data: Place = Path("feeder.dat")
    clock: Literal["system", "simulated"] = "system"
    messages_per_s: Annotated[float, Field(ge=1, le=1e6)] = 20
    dashboard: DashboardTable | None = None


class PlantConfig(_Service):
    role: Literal["plant"]
    listen: Listen = "tcp://127.0.0.1:7701"
    allowed: Place = Path("allowed.toml")
    data: Place = Path("scenario.dat")
    sunspec_port: Annotated[int, Field(ge=1, le=65_535)] | None = None


class _AllowList(Settings):
    format: Format
    homes: Annotated[dict[str, Key], AfterValidator(_one_home_each)] = Field(default={})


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
    tables = _read_toml(path)
    role = tables.get("role")
    if not isinstance(role, str) or role not in _ROLES:
        raise InputError(f"{path}: role: should be one of {', '.join(_ROLES)}")
    return _checked(_ROLES[role], tables, path)


def read_config_as(kind: type[S], path: Path) -> S:
    config = read_config(path)
    if not isinstance(config, kind):
        raise InputError(f"{path}: role: this file is for `feederflex {config.role}`")
    return config


def checked_speed(speed: float | None) -> float | None:
    if speed is not None and not 0 < speed <= MAX_SPEED:
        raise InputError(f"speed: should be above 0 and at most {MAX_SPEED:,}, not {speed}")
    return speed


def read_allowed(path: Path) -> dict[str, str]:
    return _checked(_AllowList, _read_toml(path), path).homes


def write_allowed(path: Path, keys: Mapping[str, str]) -> None:
    heading = "# Each home's public key. A running service takes up a change within a second."
    lines = (f'{quoted(name)} = "{key}"\n' for name, key in keys.items())
    write_file(path, f"{heading}\nformat = {FORMAT}\n\n[homes]\n{''.join(lines)}".encode())


def read_keys(path: Path) -> KeyPair:
    text = read_text(path, 1)
    if os.name == "posix" and path.stat().st_mode & 0o077:
        raise InputError(f"{path}: others may read this secret; run chmod 600 on it")
    try:
        return KeyPair.from_secret(text.strip())
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def write_keys(path: Path, keys: KeyPair) -> None:
    write_file(path, f"{keys.secret}\n".encode(), mode=0o600)


def write_file(path: Path, content: bytes, mode: int = 0o644) -> None:
    """The file appears whole, is never more open than `mode`, and keeps its owner."""
    draft = path.with_name(f".{path.name}.draft")
    draft.unlink(missing_ok=True)
    with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
        file.write(content)
    if os.name == "posix" and os.geteuid() == 0 and path.exists():
        os.chown(draft, path.stat().st_uid, path.stat().st_gid)
    once_free(draft.replace, path)


def quoted(text: str) -> str:
    """As a TOML string, which is JSON's but for one control character."""
    return json.dumps(text, ensure_ascii=False).replace("\x7f", r"\u007f")


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path, _MAX_FILE_MB))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
    except RecursionError:
        raise InputError(f"{path}: nested too deeply") from None


def _checked(kind: type[S], tables: dict[str, Any], path: Path) -> S:
    faults = Faults(str(path))
    try:
        return kind.model_validate(tables, context={"folder": path.parent})
    except ValidationError as error:
        faults.add_validation(error)
        faults.raise_any()
        raise
