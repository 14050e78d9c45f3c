"""A scenario with the files that it names, for a machine that shares no disk with this one."""

import hashlib
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self

from feederflex_physics.errors import InputError
from feederflex_sims.scenario.schema import Scenario

MAX_MB = 500


@dataclass(frozen=True)
class Bundle:
    """`places` maps each path as the scenario writes it to a file or a folder in `contents`."""

    name: str
    places: Mapping[str, str]
    contents: Mapping[str, bytes]

    @classmethod
    def pack(cls, name: str, named: Mapping[str, Path], read: Iterable[Path] = ()) -> Self:
        """`read` are the files behind the `named` ones: a folder's tables, or a script's parts.

        All keep their places beside one another.
        """
        paths = {written: path.resolve() for written, path in named.items() if path.exists()}
        found = {*read, *filter(Path.is_file, paths.values())}
        if not found:
            return cls(name, {}, {})
        try:
            root = os.path.commonpath([path.parent for path in (*found, *paths.values())])
        except ValueError:
            raise InputError(f"{name}: its files should all be on one drive") from None
        if sum(file.stat().st_size for file in found) > MAX_MB * 1e6:
            raise InputError(f"{name}: its files are larger than the limit of {MAX_MB} MB")
        return cls(
            name,
            {written: path.relative_to(root).as_posix() for written, path in paths.items()},
            {file.relative_to(root).as_posix(): file.read_bytes() for file in sorted(found)},
        )

    @cached_property
    def sha256(self) -> str:
        """Of all the files together, since one may refer to any other."""
        digests = {place: hashlib.sha256(data).hexdigest() for place, data in self.contents.items()}
        return hashlib.sha256(repr((self.places, digests)).encode()).hexdigest()

    @contextmanager
    def unpacked(self, tables: Mapping[str, Any]) -> Iterator[tuple[Path, dict[str, Any]]]:
        """An empty scenario file, and the tables to fill it with, which now name the copies."""
        with TemporaryDirectory(prefix="feederflex-") as temporary:
            source, root = Path(temporary, f"{self.name}.toml"), Path(temporary, "files")
            source.touch()
            for place, content in self.contents.items():
                (root / place).parent.mkdir(parents=True, exist_ok=True)
                (root / place).write_bytes(content)
            copies = {written: str(root / place) for written, place in self.places.items()}
            # A mode's name is never a path, even if a folder has the same name.
            yield source, _replaced(dict(tables), copies) | {"mode": tables["mode"]}


def tables_of(scenario: Scenario, mode: str) -> dict[str, Any]:
    """What was written or overridden, as JSON. A worker need not know the other modes' options."""
    tables = scenario.model_dump(mode="json", exclude_unset=True)
    options = {name: table for name, table in tables.get("options", {}).items() if name == mode}
    return tables | {"mode": mode, "options": options}


def _replaced(value: Any, texts: Mapping[str, str]) -> Any:
    if isinstance(value, dict):
        return {key: _replaced(each, texts) for key, each in value.items()}
    if isinstance(value, list):
        return [_replaced(each, texts) for each in value]
    return texts.get(value, value) if isinstance(value, str) else value
