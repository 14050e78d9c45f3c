"""Writes the services' folders so that a street that is running notices only what has changed."""

from collections.abc import Mapping
from pathlib import Path

from feederflex_protocols.files.private import in_turn, read_toml, write_file
from feederflex_protocols.files.records import Record, data_of
from feederflex_protocols.files.text import read_text
from feederflex_protocols.keys import KeyPair
from feederflex_protocols.service.config import FORMAT
from feederflex_protocols.service.key_ring import read_allowed, read_keys, write_allowed, write_keys
from feederflex_sims.deployment.edits import merged
from feederflex_sims.deployment.manifest import Manifest
from feederflex_sims.deployment.ownership import CONFIG_HEADING


class Folders:
    """`changed` gathers the files that were written, and `warnings` what was left as it is."""

    def __init__(self, root: Path, manifest: Manifest) -> None:
        self.root, self.manifest = root, manifest
        self.changed: set[Path] = set()
        self.warnings: list[str] = []
        for pattern in "homes/*/agent.toml", "*/coordinator.toml", "*/plant.toml":
            for path in root.glob(pattern):  # a slip of the editor stops it before it has begun
                read_toml(path)

    def home(self, name: str) -> Path:
        return self.root / "homes" / self.manifest.folders[name]

    def public_key(self, folder: Path) -> str:
        """Of the service in this folder. Both are made if they are not there."""
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        (folder / "state").mkdir(mode=0o700, exist_ok=True)
        if not (path := folder / "secret.key").exists():
            write_file(folder / ".gitignore", b"secret.key\n*.token\nstate/\n")
            write_keys(path, KeyPair.generate())
            self.changed.add(path)
        return read_keys(path).public

    def known_keys(self, role: str) -> dict[str, str]:
        """Those that this server allows, or did until their homes left."""
        path = self.root / role / "allowed.toml"
        return self.manifest.retired.get(role, {}) | (read_allowed(path) if path.exists() else {})

    def write_allowed(self, role: str, keys: Mapping[str, str]) -> None:
        """An earlier list gains only new keys, so that one that was revoked stays revoked."""
        with in_turn(self.root / role):
            self._write_allowed(role, keys)

    def _write_allowed(self, role: str, keys: Mapping[str, str]) -> None:
        path, known = self.root / role / "allowed.toml", self.known_keys(role)
        if path.exists():
            known |= {n: keys[n] for n in keys if self.home(n) / "secret.key" in self.changed}
        else:
            known |= keys
        allowed = {name: known[name] for name in keys if name in known}
        self.manifest.retired[role] = {n: key for n, key in known.items() if n not in allowed}
        self.warnings += (f"{name} stays revoked in {path}" for name in keys if name not in known)
        if not path.exists() or read_allowed(path) != allowed:
            write_allowed(path, allowed)
            self.changed.add(path)

    def write_config(self, folder: Path, role: str, rest: str) -> Path:
        path = folder / f"{role}.toml"
        text = f'{CONFIG_HEADING} {role} {path.name}\nformat = {FORMAT}\nrole = "{role}"\n{rest}'
        place = path.relative_to(self.root).as_posix()
        earlier, self.manifest.configs[place] = self.manifest.configs.get(place), text
        found, mode = None, 0o644
        if path.exists():  # It may have been made private, for a password in it.
            found, mode = read_text(path, 10), path.stat().st_mode & 0o777
            text, withheld = merged(earlier, found, text)
            if withheld:
                keys = ", ".join(withheld)
                self.warnings.append(f"{path}: your edit stays, so this is not updated: {keys}")
        if text != found:
            write_file(path, text.encode(), mode)
            self.changed.add(path)
        return path

    def write_data(self, path: Path, record: Record) -> None:
        content = data_of(record)
        if not path.exists() or path.read_bytes() != content:
            write_file(path, content, mode=0o600)
            self.changed.add(path)
