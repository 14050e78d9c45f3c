"""The files in which `deploy` gives a service its share of the scenario.

A heading gives the format. Then comes one packed record, with its `kind` among its fields. A new
field with a default leaves the format as it is. Any other change needs a new one, and a migration.
"""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Generic, Protocol, TypeVar

from feederflex_physics.errors import InputError
from feederflex_protocols.files import format_1
from feederflex_protocols.files.packing import MisfitError, fields_of, pack, rebuild, unpack
from feederflex_protocols.files.private import write_file
from feederflex_protocols.modes import MODES, Mode

FORMAT = 2
_HEADING = re.compile(rb"feederflex data, format ([1-9]\d{0,8})\n")


class Record(Protocol):
    KIND: ClassVar[str]


T = TypeVar("T", bound=Record)


@dataclass(frozen=True)
class Stored(Generic[T]):
    """`raw` is the record as the file has it. `unnamed` is a user's mode in format 1."""

    path: Path
    record: T
    raw: dict[str, Any]
    unnamed: Mode | None
    format: int

    def find_mode(self, name: str, configured: Mode | None) -> Mode:
        """A mode that a script registered is not in this process's registry, but in its config."""
        if mode := self.unnamed or MODES.look_up(name) or configured:
            return mode
        raise InputError(
            f"{self.path}: {name!r} is not a mode here; install the package that registers it"
        )


def write_data(path: Path, record: Record) -> None:
    write_file(path, data_of(record), mode=0o600)


def data_of(record: Record) -> bytes:
    fields = {name: getattr(record, name) for name in fields_of(type(record))}
    heading = f"feederflex data, format {FORMAT}\n".encode()
    return heading + pack({"kind": record.KIND, **fields})


def read_data(path: Path, kind: type[T]) -> T:
    return read_stored(path, kind).record


def read_stored(path: Path, kind: type[T]) -> Stored[T]:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    return parse_stored(content, path, kind)


def parse_stored(content: bytes, path: Path, kind: type[T]) -> Stored[T]:
    """`path` is the file that errors name."""
    if not (heading := _HEADING.match(content)):
        raise _damaged(path, "it has no heading")
    if (version := int(heading[1])) > FORMAT:
        raise InputError(
            f"{path}: has format {version}, and this feederflex reads up to {FORMAT}; upgrade it"
        )
    try:
        raw = unpack(content[heading.end() :], dict[str, Any])
        fields, unnamed = format_1.migrated(raw) if version == 1 else (dict(raw), None)
        if (found := fields.pop("kind")) != kind.KIND:
            raise InputError(f"{path}: holds the data of a {found}, not of a {kind.KIND}")
        return Stored(path, rebuild(fields, kind), raw, unnamed, version)
    except MisfitError as error:
        raise _damaged(path, str(error)) from None
    except (LookupError, TypeError, AttributeError):
        raise _damaged(path, "a part is missing") from None


def _damaged(path: Path, cause: str) -> InputError:
    return InputError(
        f"{path}: damaged, or from another version ({cause}); run `feederflex deploy` again"
    )
