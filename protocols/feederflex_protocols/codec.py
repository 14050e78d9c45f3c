"""Messages to and from bytes: one msgpack map, with the protocol's version and the type's name."""

from typing import Any, TypeVar, cast, get_args

import msgpack
import msgspec

from feederflex_protocols.messages import (
    VERSION,
    Backlog,
    Downstream,
    Receipt,
    Record,
    Series,
    Upstream,
)

MAX_MESSAGE_BYTES = 65_536

R = TypeVar("R", bound=Record)
_Kinds = dict[str, type[Record]]


def _by_name(union: Any) -> _Kinds:
    return {kind.__struct_config__.tag: kind for kind in get_args(union)}


_UPSTREAM, _DOWNSTREAM = _by_name(Upstream | Backlog), _by_name(Downstream | Receipt | Series)


class ProtocolError(ValueError):
    """The bytes are not a message that this end accepts."""


class VersionError(ProtocolError):
    """The sender speaks another version of the protocol."""


def _plain(value: Any) -> Any:
    """A strategy may well put numpy's numbers and arrays into a request."""
    if hasattr(value, "tolist"):
        return value.tolist()
    raise NotImplementedError(f"a message cannot hold a {type(value).__name__}")


_ENCODER = msgspec.msgpack.Encoder(enc_hook=_plain)
# Each takes a message, or a part of one. The second replaces the content of a `bytearray`.
encode, encode_into = _ENCODER.encode, _ENCODER.encode_into


def decode_record(data: bytes, kind: type[R]) -> R:
    """A part of a message that was stored by itself."""
    return msgspec.msgpack.decode(data, type=kind)


def decode_upstream(data: bytes) -> Upstream | Backlog:
    return cast("Upstream | Backlog", _decode(data, _UPSTREAM))


def decode_downstream(data: bytes) -> Downstream | Receipt | Series:
    return cast("Downstream | Receipt | Series", _decode(data, _DOWNSTREAM))


def _decode(data: bytes, kinds: _Kinds) -> object:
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
    if not isinstance(kind, str) or kind not in kinds:
        raise ProtocolError(f"the type is not one of {', '.join(kinds)}")
    try:
        return msgspec.convert(fields, kinds[kind])
    except msgspec.ValidationError as error:
        # It may quote the sender, and goes into logs.
        raise ProtocolError(f"{kind}: {error!s:.200}") from None
