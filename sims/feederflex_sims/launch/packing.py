"""Records and arrays as msgpack. Only the classes that the reader lists are rebuilt."""

import dataclasses
from collections.abc import Iterable
from functools import partial
from typing import Any, get_args, get_type_hints

import msgpack
import numpy as np
from msgspec import Struct, structs
from pydantic import BaseModel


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
