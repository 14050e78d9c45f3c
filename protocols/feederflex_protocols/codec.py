"""Messages to and from bytes: one msgpack map, with the protocol's version and the type's name."""

from typing import Any, TypeVar, cast, get_args

import msgpack
from pydantic import TypeAdapter, ValidationError

from feederflex_protocols.messages import Backlog, Downstream, Message, Receipt, Upstream

VERSION = 1
MAX_MESSAGE_BYTES = 65_536

T = TypeVar("T")
_Adapters = dict[str, TypeAdapter[Any]]


def _adapters(union: Any) -> _Adapters:
    return {kind.__name__.lower(): TypeAdapter(kind) for kind in get_args(union)}


_UPSTREAM, _DOWNSTREAM = _adapters(Upstream | Backlog), _adapters(Downstream | Receipt)


class ProtocolError(ValueError):
    """The bytes are not a message that this end accepts."""


class VersionError(ProtocolError):
    """The sender speaks another version of the protocol."""


def encode(message: Message) -> bytes:
    head = {"v": VERSION, "type": type(message).__name__.lower()}
    return cast(bytes, msgpack.packb(head | _fields(message), default=_fields))


def encode_record(record: object) -> bytes:
    """A part of a message, as it would be within it."""
    return cast(bytes, msgpack.packb(record, default=_fields))


def decode_record(data: bytes, adapter: TypeAdapter[T]) -> T:
    return adapter.validate_python(msgpack.unpackb(data, use_list=False))


def encoded_size(message: Message) -> int:
    return len(encode(message))


def decode_upstream(data: bytes) -> Upstream | Backlog:
    return cast("Upstream | Backlog", _decode(data, _UPSTREAM))


def decode_downstream(data: bytes) -> Downstream | Receipt:
    return cast("Downstream | Receipt", _decode(data, _DOWNSTREAM))


def _fields(record: Any) -> dict[str, Any]:
    return {
        name: value for name in record.__slots__ if (value := getattr(record, name)) is not None
    }


def _decode(data: bytes, adapters: _Adapters) -> object:
    if len(data) > MAX_MESSAGE_BYTES:
        raise ProtocolError(f"{len(data)} bytes is over the limit of {MAX_MESSAGE_BYTES}")
    try:
        fields = msgpack.unpackb(data, use_list=False)
    except msgpack.StackError:
        raise ProtocolError("nested too deeply") from None
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        raise ProtocolError(f"not msgpack: {type(error).__name__}") from None
    if not isinstance(fields, dict) or type(fields.get("v")) is not int:
        raise ProtocolError("not a map with a version")
    if fields["v"] != VERSION:
        raise VersionError(f"version {fields['v']} is not spoken here; use version {VERSION}")
    kind = fields.get("type")
    if not isinstance(kind, str) or kind not in adapters:
        raise ProtocolError(f"the type is not one of {', '.join(adapters)}")
    try:
        return adapters[kind].validate_python(fields)
    except ValidationError as error:
        first = error.errors(include_input=False)[0]
        place = ".".join(map(str, (kind, *first["loc"])))
        raise ProtocolError(f"{place}: {first['msg']}") from None
