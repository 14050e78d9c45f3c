"""The file in which `deploy` gives a service its share of the scenario."""

from pathlib import Path
from typing import TypeVar

import msgpack

from feederflex_physics.errors import InputError
from feederflex_protocols.files.packing import pack, records_in, unpack
from feederflex_protocols.files.private import write_file

_HEADING = b"feederflex data, format 1\n"
T = TypeVar("T")


def write_data(path: Path, record: object) -> None:
    write_file(path, _HEADING + pack(record), mode=0o600)


def read_data(path: Path, kind: type[T]) -> T:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    try:
        if content.startswith(_HEADING):
            record = unpack(content[len(_HEADING) :], records_in(kind))
            if isinstance(record, kind):
                return record
    except (ValueError, TypeError, LookupError, msgpack.UnpackException):
        pass
    raise InputError(f"{path}: damaged, or from another version; run `feederflex deploy` again")
