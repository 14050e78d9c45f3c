"""What the three services' TOML files share. `docs/field-trial.md` explains them.

Paths in a file start from its own folder, so a folder can be moved or mounted anywhere.
"""

import ipaddress
import re
import time
from pathlib import Path
from typing import Annotated, TypeVar, get_args

from pydantic import AfterValidator, Field

from feederflex_physics.errors import InputError
from feederflex_physics.settings import Settings
from feederflex_protocols.clock import Clock
from feederflex_protocols.files.private import LocalPath, read_toml
from feederflex_protocols.files.validation import checked_tables
from feederflex_protocols.keys import checked_key

FORMAT = 1
MAX_SPEED = 100_000
_ROLES = "agent", "coordinator", "plant"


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


def _class_path(text: str) -> str:
    if not re.fullmatch(r"[^:]+:[^:]+", text):
        raise ValueError(f"{text!r} does not name a class as 'module:Class'")
    return text


Format = Annotated[int, AfterValidator(_readable)]
Key = Annotated[str, AfterValidator(checked_key)]
Endpoint = Annotated[str, AfterValidator(checked_endpoint)]
Listen = Annotated[Endpoint, AfterValidator(_listenable)]
ClassPath = Annotated[str, AfterValidator(_class_path)]
Speed = Annotated[float, Field(gt=0, le=MAX_SPEED)]


class Peer(Settings):
    address: Endpoint
    key: Key


class Rehearsal(Settings):
    """At the system's time `real_s`, the clocks of a rehearsal showed `shown_s`."""

    real_s: Annotated[float, Field(ge=0, le=1e11)]
    shown_s: Annotated[float, Field(ge=0, le=1e11)]


class ServiceConfig(Settings):
    """Each service's own class narrows `role` to a literal."""

    format: Format
    role: str
    secret_key: LocalPath = Path("secret.key")
    state: LocalPath = Path("state")
    speed: Speed = 1
    rehearsal: Rehearsal | None = None

    def make_clock(self, speed: float | None = None) -> Clock:
        clock = Clock(speed or self.speed)
        if origin := self.rehearsal:
            clock.set(origin.shown_s + (time.time() - origin.real_s) * clock.speed)
        return clock


class ServerConfig(ServiceConfig):
    allowed: LocalPath = Path("allowed.toml")


S = TypeVar("S", bound=ServiceConfig)


def read_config(path: Path, *kinds: type[S]) -> S:
    """As the one of `kinds` that is for its role. `path` is the file, or its folder."""
    if path.is_dir():
        found = [file for role in _ROLES if (file := path / f"{role}.toml").exists()]
        if len(found) != 1:
            raise InputError(f"{path}: should hold one of {', '.join(f'{r}.toml' for r in _ROLES)}")
        path = found[0]
    tables = read_toml(path)
    if (role := tables.get("role")) not in _ROLES:
        raise InputError(f"{path}: role: should be one of {', '.join(_ROLES)}")
    for kind in kinds:
        if role in get_args(kind.model_fields["role"].annotation):
            return checked_tables(kind, tables, path, path.parent)
    raise InputError(f"{path}: role: this file is for `feederflex {role}`")


def checked_speed(speed: float | None) -> float | None:
    if speed is not None and not 0 < speed <= MAX_SPEED:
        raise InputError(f"speed: should be above 0 and at most {MAX_SPEED:,}, not {speed}")
    return speed
