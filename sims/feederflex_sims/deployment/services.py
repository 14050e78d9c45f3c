"""What a deployment has, simulated or real: its services, and what their configs share."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from feederflex_coordinator.feeder import Feeder
from feederflex_coordinator.runtime.feeder_file import unsuitable_mode
from feederflex_physics.errors import InputError
from feederflex_protocols.files.private import quoted
from feederflex_protocols.modes import MODES
from feederflex_sims.deployment.folders import Folders
from feederflex_sims.deployment.manifest import Manifest
from feederflex_sims.deployment.ownership import require_replaceable
from feederflex_sims.deployment.supervision import (
    COMPOSE_FILE,
    UNITS_FOLDER,
    Service,
    write_compose,
    write_units,
)

_WRITTEN = "coordinator", "plant", "homes", COMPOSE_FILE, UNITS_FOLDER


@dataclass(frozen=True)
class Deployment:
    """The paths of the TOML files. A real street has no plant, and a simulated mode without a
    strategy has no coordinator.

    `homes` has those that take part, and the head meter if there is one. `changes` names the homes
    that were `added`, `changed` and `removed`.
    """

    coordinator: Path | None
    plant: Path | None
    homes: Mapping[str, Path]
    changes: Mapping[str, list[str]] = field(default_factory=dict)
    warnings: Sequence[str] = ()

    @property
    def folder(self) -> Path:
        server = self.plant or self.coordinator
        assert server is not None
        return server.parents[1]

    def services(self) -> list[Service]:
        servers = [path.stem for path in (self.coordinator, self.plant) if path]
        return _services(servers, {name: path.parent.name for name, path in self.homes.items()})

    def to_json(self) -> dict[str, Any]:
        return {
            "coordinator": self.coordinator and str(self.coordinator),
            "plant": self.plant and str(self.plant),
            "homes": {name: str(path) for name, path in self.homes.items()},
            "compose": str(self.folder / COMPOSE_FILE),
            "systemd": str(self.folder / UNITS_FOLDER),
            **self.changes,
            "warnings": list(self.warnings),
        }


@contextmanager
def deploying(
    root: Path, manifest: Manifest, servers: Sequence[str], homes: Collection[str], force: bool
) -> Iterator[Folders]:
    """Nothing is written until all is found to be in order."""
    require_replaceable(root, _services(servers, {name: manifest.folders[name] for name in homes}))
    if not force and (found := [name for name in _WRITTEN if (root / name).exists()]):
        raise InputError(
            f"{root}: holds {', '.join(found)} already; --force updates a deployment, keys"
            " unchanged"
        )
    try:
        yield Folders(root, manifest)
    except OSError as error:
        raise InputError(f"{error.filename or root}: {error.strerror}") from None


def finished(
    folders: Folders, coordinator: Path | None, plant: Path | None, homes: Mapping[str, Path]
) -> Deployment:
    manifest, touched = folders.manifest, {path.parent for path in folders.changed}
    before, manifest.homes = manifest.homes, list(homes)
    changes = {
        "added": [name for name in homes if name not in before],
        "changed": [name for name in homes if name in before and homes[name].parent in touched],
        "removed": [name for name in before if name not in homes],
    }
    deployment = Deployment(coordinator, plant, homes, changes, folders.warnings)
    manifest.write(folders.root)
    write_compose(folders.root, deployment.services())
    write_units(folders.root, deployment.services())
    return deployment


def modes_line(deployed: str, others: Sequence[str], feeder: Feeder) -> str:
    """The modes that a home accepts."""
    for name in others:
        if cause := unsuitable_mode(name, feeder):
            raise InputError(f"modes: {cause}")
    return f"modes = [{', '.join(map(quoted, dict.fromkeys([deployed, *others])))}]\n"


def own_classes(mode: str, *keys: str) -> str:
    """A service has not run the script that registered a user's mode, so its config names them."""
    paths = {} if mode in MODES.built_in else {key: getattr(MODES[mode], key) for key in keys}
    return "".join(f"{key} = {quoted(path)}\n" for key, path in paths.items() if path)


def _services(servers: Sequence[str], folders: Mapping[str, str]) -> list[Service]:
    return [Service(role, role, role, role) for role in servers] + [
        Service("agent", f"home-{own}", f"homes/{own}", name) for name, own in folders.items()
    ]
