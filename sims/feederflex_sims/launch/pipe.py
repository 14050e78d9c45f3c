"""The simulation's own channel to a child process: msgpack frames over its standard streams.

It carries the set-up, the devices' values and the lockstep barrier, none of which belongs in the
control protocol. Records are rebuilt only from the classes that the reader lists.
"""

import dataclasses
import struct
from collections.abc import Iterable
from functools import partial
from typing import IO, Any, get_args, get_type_hints

import msgpack
import numpy as np
from msgspec import Struct, structs
from pydantic import BaseModel

_LENGTH = struct.Struct("<Q")


class Pipe:
    """Raises `EOFError` when the other end has gone."""

    def __init__(self, reader: IO[bytes], writer: IO[bytes], records: Iterable[type] = ()) -> None:
        self._reader, self._writer = reader, writer
        self._records = set(records)

    def send(self, *values: Any) -> None:
        data = pack(values)
        try:
            self._writer.write(_LENGTH.pack(len(data)) + data)
            self._writer.flush()
        except OSError:  # Windows calls a broken pipe an invalid argument
            raise EOFError from None

    def receive(self) -> tuple[Any, ...]:
        """Lists arrive as tuples."""
        (length,) = _LENGTH.unpack(self._read(_LENGTH.size))
        return tuple(unpack(self._read(length), self._records))

    def _read(self, length: int) -> bytes:
        data = self._reader.read(length)
        if len(data) < length:
            raise EOFError
        return data


def pack(value: Any) -> bytes:
    return bytes(msgpack.packb(value, default=_flatten))


def unpack(data: bytes, records: Iterable[type]) -> Any:
    rebuild = partial(_rebuild, {record.__name__: record for record in records})
    return msgpack.unpackb(data, use_list=False, object_hook=rebuild)


def _rebuild(records: dict[str, type], fields: dict[str, Any]) -> Any:
    if "@array" in fields:
        return np.frombuffer(fields["data"], fields["@array"]).reshape(fields["shape"]).copy()
    if "@record" in fields:
        return records[fields.pop("@record")](**fields)
    return fields


def _flatten(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray):
        return {"@array": value.dtype.str, "shape": value.shape, "data": value.tobytes()}
    if isinstance(value, BaseModel):
        return {"@record": type(value).__name__, **value.model_dump()}
    if isinstance(value, Struct):
        return {"@record": type(value).__name__, **structs.asdict(value)}
    fields = {
        each.name: getattr(value, each.name) for each in dataclasses.fields(value) if each.init
    }
    return {"@record": type(value).__name__, **fields}


def records_in(root: type) -> set[type]:
    """`root`, and every record class that its fields' annotations lead to."""
    found: set[type] = set()
    pending: list[Any] = [root]
    while pending:
        kind = pending.pop()
        pending += get_args(kind)
        if isinstance(kind, type) and kind not in found:
            if dataclasses.is_dataclass(kind) or issubclass(kind, Struct):
                found.add(kind)
                pending += get_type_hints(kind).values()
            elif issubclass(kind, BaseModel):
                found.add(kind)
    return found
