"""Records and arrays as msgpack, with no name of a class in it.

A record is a map of its fields. The reader says what type it expects, and that type's hints say
what to build, so the data can never choose a class.
"""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from inspect import Parameter, signature
from types import UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

import msgpack
import numpy as np
from msgspec import Struct
from pydantic import BaseModel


class MisfitError(ValueError):
    """The data is not of the expected type. `place` leads to the field at fault."""

    def __init__(self, cause: str, *place: object) -> None:
        super().__init__(f"{'.'.join(map(str, place))}: {cause}" if place else cause)
        self.cause, self.place = cause, place


def pack(value: Any) -> bytes:
    return bytes(msgpack.packb(value, default=partial(_flatten, {})))


def unpack(data: bytes, kind: Any = Any) -> Any:
    """Where the type is `Any`, the value stays as it was stored, with tuples for lists."""
    try:
        raw = msgpack.unpackb(data, use_list=False, strict_map_key=False)
    except (ValueError, TypeError, msgpack.UnpackException):
        raise MisfitError("cut short or garbled") from None
    return rebuild(raw, kind)


def rebuild(raw: Any, kind: Any) -> Any:
    """From what `unpack` gives without a type. A field that is left out takes its default."""
    return _Reader().read(raw, kind)


def is_record(kind: Any) -> bool:
    return isinstance(kind, type) and (
        dataclasses.is_dataclass(kind) or issubclass(kind, Struct | BaseModel)
    )


@cache
def fields_of(record: type) -> dict[str, tuple[Any, bool]]:
    """Each stored field's type, and whether it is required."""
    hints, given = get_type_hints(record), signature(record).parameters
    return {name: (hints[name], each.default is Parameter.empty) for name, each in given.items()}


def _is_sparse(kind: Any) -> bool:
    """By name, since an agent has no scipy."""
    return getattr(kind, "__name__", "") == "csr_array"


def _flatten(shared: dict[int, int], value: Any) -> Any:
    kind: Any = type(value)
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray):
        return {"@array": value.dtype.str, "shape": value.shape, "data": value.tobytes()}
    if _is_sparse(kind):
        return {"@sparse": (value.data, value.indices, value.indptr), "shape": value.shape}
    if not is_record(kind):
        raise TypeError(f"cannot pack a {kind.__name__}")
    if id(value) in shared:
        return {"@shared": shared[id(value)]}
    fields = {name: getattr(value, name) for name in fields_of(kind)}
    if kind.__eq__ is object.__eq__:  # It has an identity, which its holders share.
        return {"@shared": shared.setdefault(id(value), len(shared)), "first": fields}
    return fields


class _Reader:
    def __init__(self) -> None:
        self._shared: dict[tuple[type, int], Any] = {}

    def read(self, raw: Any, kind: Any) -> Any:
        if type(raw) is kind or kind is Any or (kind is float and type(raw) is int):
            return raw
        origin, inner = get_origin(kind) or kind, get_args(kind)
        if origin in (Union, UnionType):
            return self._one_of(raw, inner)
        if origin is Literal and raw in inner:
            return raw
        if origin in (tuple, list, Sequence) and isinstance(raw, tuple):
            return self._sequence(raw, origin, inner)
        if isinstance(raw, dict):
            if origin in (dict, Mapping):
                return {self.read(k, inner[0]): self._at(k, raw[k], inner[1]) for k in raw}
            if origin is np.ndarray:
                return _built(_array, raw)
            if _is_sparse(origin):
                return _built(_sparse, origin, raw)
            if is_record(origin):
                return self._record(raw, origin)
        raise MisfitError(f"should be {_described(kind)}, not {raw!r:.40}")

    def _at(self, place: object, raw: Any, kind: Any) -> Any:
        try:
            return self.read(raw, kind)
        except MisfitError as error:
            raise MisfitError(error.cause, place, *error.place) from None

    def _one_of(self, raw: Any, kinds: Sequence[Any]) -> Any:
        """The first that fits. If none does, the one that came nearest says why."""
        errors = []
        for kind in kinds:
            try:
                return self.read(raw, kind)
            except MisfitError as error:
                errors.append(error)
        raise max(errors, key=lambda error: len(error.place))

    def _sequence(self, raw: tuple[Any, ...], origin: Any, kinds: tuple[Any, ...]) -> Any:
        if origin is not tuple or kinds[-1] is ...:
            kinds = kinds[:1] * len(raw)
        if len(raw) != len(kinds):
            raise MisfitError(f"should have {len(kinds)} values, not {len(raw)}")
        values = map(self._at, range(len(raw)), raw, kinds)
        return list(values) if origin is list else tuple(values)

    def _record(self, raw: dict[Any, Any], kind: type) -> Any:
        if "@shared" in raw:
            key = kind, self.read(raw["@shared"], int)
            if key not in self._shared:
                self._shared[key] = self.read(raw.get("first"), kind)
            return self._shared[key]
        fields = fields_of(kind)
        if unknown := [name for name in raw if name not in fields]:
            raise MisfitError("unknown field", unknown[0])
        if missing := [name for name, (_, needed) in fields.items() if needed and name not in raw]:
            raise MisfitError("missing", missing[0])
        return _built(kind, **{name: self._at(name, raw[name], fields[name][0]) for name in raw})


def _built(make: Callable[..., Any], /, *values: Any, **named: Any) -> Any:
    try:
        return make(*values, **named)
    except (ValueError, TypeError, LookupError, ArithmeticError) as error:
        raise MisfitError(" ".join(str(error).split())) from None


def _array(raw: Mapping[str, Any]) -> Any:
    return np.frombuffer(raw["data"], raw["@array"]).reshape(raw["shape"]).copy()


def _sparse(kind: Any, raw: Mapping[str, Any]) -> Any:
    matrix = kind(tuple(map(_array, raw["@sparse"])), shape=raw["shape"])
    matrix.check_format()  # an index out of range would crash the process that used it
    return matrix


def _described(kind: Any) -> str:
    if get_origin(kind) is Literal:
        return " or ".join(map(repr, get_args(kind)))
    return "a record" if is_record(kind) else str(getattr(kind, "__name__", kind))
