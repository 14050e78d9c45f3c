"""`deployment.json`: what `deploy` must remember to leave a running street as it is.

A home keeps its folder for good, whatever the order of the homes, and even if it leaves.
"""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import msgspec

from feederflex_agents.runtime.home_file import HomeRecord
from feederflex_physics.errors import InputError
from feederflex_protocols.files.ownership import json_with, require_ours
from feederflex_protocols.files.private import write_file
from feederflex_protocols.files.records import read_data
from feederflex_protocols.service.backup import DEPLOYMENT_FILE
from feederflex_protocols.service.key_ring import read_allowed, read_keys

MANIFEST_FILE, FORMAT = DEPLOYMENT_FILE, 1
_WINDOWS_DEVICES = r"con|prn|aux|nul|(com|lpt)\d"  # no folder there can have these names


class Manifest(msgspec.Struct):
    """`folders` has every home that was ever deployed, and `homes` those of the last time.

    `configs` has each config as `deploy` last made it, without anyone's edits. `retired` has, for
    each server, the keys that it allowed to homes that have left. The rest is of a real street.
    """

    format: int = FORMAT
    folders: dict[str, str] = {}
    homes: list[str] = []
    configs: dict[str, str] = {}
    retired: dict[str, dict[str, str]] = {}
    real: bool = False
    coordinator: str = ""
    modes: list[str] = []
    speed: float = 1.0
    rehearsal: tuple[float, float] | None = None

    def write(self, folder: Path) -> None:
        write_file(folder / MANIFEST_FILE, msgspec.json.format(msgspec.json.encode(self)) + b"\n")


def read_manifest(folder: Path) -> Manifest:
    """A home that it lacks is known by its key and its data.

    Release 0.1.0 wrote none, and one from a backup or before a crash may be out of date.
    """
    path = folder / MANIFEST_FILE
    require_ours(path, json_with("format", "folders", "configs"))
    if not path.is_file():
        folders = dict(_owners(folder, ()))
        return Manifest(folders=folders, homes=list(folders))
    try:
        manifest = msgspec.json.decode(path.read_bytes(), type=Manifest)
    except msgspec.DecodeError as error:
        raise InputError(f"{path}: damaged: {error}") from None
    if manifest.format != FORMAT:
        raise InputError(f"{path}: has format {manifest.format}; this feederflex reads {FORMAT}")
    if odd := [own for own in manifest.folders.values() if not re.fullmatch("[a-z0-9-]+", own)]:
        raise InputError(f"{path}: damaged: {odd[0]!r} is not the name of a home's folder")
    manifest.folders = dict(_owners(folder, set(manifest.folders.values()))) | manifest.folders
    return manifest


def folder_names(
    households: Sequence[str], earlier: Mapping[str, str] | None = None
) -> dict[str, str]:
    """Distinct names of a-z, 0-9 and '-', which are also safe for hosts and system services."""
    names = dict(earlier or {})
    taken = set(names.values())
    for household in households:
        if household in names:
            continue
        stem = name = re.sub("[^a-z0-9]+", "-", household.lower())[:40].strip("-") or "home"
        number = 1
        while name in taken or re.fullmatch(_WINDOWS_DEVICES, name):
            number += 1
            name = f"{stem}-{number}"
        taken.add(name)
        names[household] = name
    return names


def _owners(folder: Path, known: Collection[str]) -> Iterator[tuple[str, str]]:
    """Each home that has a folder besides the `known` ones, with the name of that folder."""
    by_key: dict[str, str] = {}
    for role in "plant", "coordinator":
        with suppress(InputError):
            by_key |= {k: name for name, k in read_allowed(folder / role / "allowed.toml").items()}
    for place in sorted(each for each in folder.glob("homes/*/") if each.name not in known):
        name = None
        with suppress(InputError):
            name = by_key.get(read_keys(place / "secret.key").public)
        with suppress(InputError):
            name = name or read_data(place / "home.dat", HomeRecord).household.name
        if name and re.fullmatch("[a-z0-9-]+", place.name):
            yield name, place.name
