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
    return bytes(msgpack.packb(value, default=partial(_flatten, {})))


def unpack(data: bytes, records: Iterable[type]) -> Any:
    rebuild = partial(_rebuild, {record.__name__: record for record in records}, {})
    return msgpack.unpackb(data, use_list=False, strict_map_key=False, object_hook=rebuild)


def _rebuild(records: dict[str, type], shared: dict[int, Any], fields: dict[str, Any]) -> Any:
    if "@array" in fields:
        return np.frombuffer(fields["data"], fields["@array"]).reshape(fields["shape"]).copy()
    if "@sparse" in fields:
        return records["csr_array"](fields["@sparse"], shape=fields["shape"])
    if "@shared" in fields:
        return shared.setdefault(fields["@shared"], fields.get("first"))
    if "@record" in fields:
        return records[fields.pop("@record")](**fields)
    return fields


def _flatten(shared: dict[int, int], value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray):
        return {"@array": value.dtype.str, "shape": value.shape, "data": value.tobytes()}
    if _is_sparse(type(value)):
        return {"@sparse": (value.data, value.indices, value.indptr), "shape": value.shape}
    if isinstance(value, BaseModel):
        return {"@record": type(value).__name__, **value.model_dump()}
    if isinstance(value, Struct):
        return {"@record": type(value).__name__, **structs.asdict(value)}
    if id(value) in shared:
        return {"@shared": shared[id(value)]}
    fields = {
        each.name: getattr(value, each.name) for each in dataclasses.fields(value) if each.init
    }
    record = {"@record": type(value).__name__, **fields}
    if not value.__dataclass_params__.eq:  # It has an identity, which its holders share.
        return {"@shared": shared.setdefault(id(value), len(shared)), "first": record}
    return record


def _is_sparse(kind: type) -> bool:
    """By name, since an agent has no scipy."""
    return kind.__name__ == "csr_array"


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
            elif issubclass(kind, BaseModel) or _is_sparse(kind):
                found.add(kind)
    return found
