"""The simulation's own channel to a child process: msgpack frames over its standard streams.

It carries the set-up, the devices' values and the lockstep barrier, none of which belongs in the
control protocol.
"""

import struct
from types import GenericAlias
from typing import IO, Any

from feederflex_protocols.files.packing import pack, unpack

_LENGTH = struct.Struct("<Q")


class Pipe:
    """Raises `EOFError` when the other end has gone."""

    def __init__(self, reader: IO[bytes], writer: IO[bytes]) -> None:
        self._reader, self._writer = reader, writer

    def send(self, *values: Any) -> None:
        data = pack(values)
        try:
            self._writer.write(_LENGTH.pack(len(data)) + data)
            self._writer.flush()
        except OSError:  # Windows calls a broken pipe an invalid argument
            raise EOFError from None

    def receive(self, *kinds: Any) -> tuple[Any, ...]:
        """`kinds` are the values' types. Plain values need none, and lists arrive as tuples."""
        (length,) = _LENGTH.unpack(self._read(_LENGTH.size))
        return tuple(unpack(self._read(length), GenericAlias(tuple, kinds) if kinds else Any))

    def _read(self, length: int) -> bytes:
        data = self._reader.read(length)
        if len(data) < length:
            raise EOFError
        return data
