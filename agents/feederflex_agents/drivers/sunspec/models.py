"""A SunSpec model's registers as numbers, laid out by the official definitions in pysunspec2.

A value is always scaled by the factor that was read with it, since a device may change its factors.
"""

import math
import struct
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

from sunspec2.device import get_model_def

from feederflex_agents.device import DeviceError

MARKER = [0x5375, 0x6E53]  # "SunS"
END = 0xFFFF
_MOST_SCALE = 10
_MOST_READ = 125  # registers in one Modbus request
# The repeating groups of the models that are read.
_REPEATING = {160: "module", 714: "Prt"}
# How each type is packed, and the value that stands for "not implemented".
_TYPES: dict[str, tuple[str, float]] = {
    **dict.fromkeys(("int16", "sunssf", "pad"), (">h", -0x8000)),
    **dict.fromkeys(("uint16", "enum16", "bitfield16", "count"), (">H", 0xFFFF)),
    **dict.fromkeys(("uint32", "bitfield32"), (">I", 0xFFFF_FFFF)),
    "int32": (">i", -0x8000_0000),
    "acc32": (">I", 0),
    "uint64": (">Q", 2**64 - 1),
    "float32": (">f", math.nan),
}


class Point(NamedTuple):
    """`offset` counts registers from the model's ID. `scale` names its scale factor."""

    offset: int
    size: int
    type: str
    scale: str | None
    writable: bool


@cache
def layout(model: int) -> Mapping[str, Point]:
    """The points of a group are named as `group.point`."""
    top, points, offset = get_model_def(model)["group"], {}, 0
    for prefix, group in [("", top), *((f"{g['name']}.", g) for g in top.get("groups", ()))]:
        for each in group["points"]:
            points[prefix + each["name"]] = Point(
                offset, each["size"], each["type"], each.get("sf"), each.get("access") == "RW"
            )
            offset += each["size"]
    return points


def request_edges(model: int, length: int) -> list[int]:
    """The offsets at which the requests for a model begin, and the last one ends.

    None splits a point, which a device may refuse. Without a repeating group, one request holds
    all that is used.
    """
    size = length + 2
    if size <= _MOST_READ:
        return [0, size]
    if model not in _REPEATING:
        ends = (point.offset + point.size for point in layout(model).values())
        return [0, max(end for end in ends if end <= _MOST_READ)]
    first, each = _repeating_group(model)
    edges, last = [0], size - (size - first) % each
    while edges[-1] < last:
        reach = min(edges[-1] + _MOST_READ, last)
        edges.append(reach - (reach - first) % each)
    return edges


def _repeating_group(model: int) -> tuple[int, int]:
    """The offset of its first instance, and the size of each."""
    prefix = f"{_REPEATING[model]}."
    own = [point for name, point in layout(model).items() if name.startswith(prefix)]
    return own[0].offset, sum(point.size for point in own)


@dataclass(frozen=True)
class Block:
    """One model's registers, from its ID on. They may end before its definition does."""

    registers: list[int]

    @classmethod
    def blank(cls, model: int) -> "Block":
        """With no point implemented."""
        body: list[int] = []
        for point in list(layout(model).values())[2:]:
            body += [0] * point.size if point.type == "string" else _packed(*_TYPES[point.type])
        return cls([model, len(body), *body])

    @property
    def model(self) -> int:
        return self.registers[0]

    def repeats(self) -> list["Block"]:
        """For each whole instance of its repeating group, the model as if it had only that one."""
        (first, size), registers = _repeating_group(self.model), self.registers
        starts = range(first, len(registers) - size + 1, size)
        return [Block(registers[:first] + registers[start : start + size]) for start in starts]

    def has_scales_of(self, other: "Block") -> bool:
        scales = (name for name, point in layout(other.model).items() if point.type == "sunssf")
        return self.model == other.model and all(self.raw(k) == other.raw(k) for k in scales)

    def raw(self, name: str) -> list[int]:
        point = layout(self.model).get(name)
        return self.registers[point.offset : point.offset + point.size] if point else []

    def text(self, name: str) -> str:
        text = _bytes(self.raw(name)).partition(b"\0")[0].decode(errors="replace")
        return "".join(filter(str.isprintable, text)).strip()

    def get(self, name: str) -> float | None:
        """`None` if the point or its scale factor is not implemented."""
        point, raw = layout(self.model).get(name), self.raw(name)
        if point is None or len(raw) < point.size:
            return None
        form, missing = _TYPES[point.type]
        (value,), factor = struct.unpack(form, _bytes(raw)), self.resolution(name)
        if value == missing or not math.isfinite(value) or factor is None:
            return None
        return float(value * factor if factor >= 1 else value / round(1 / factor))

    def number(self, name: str) -> float:
        """NaN if it is not implemented."""
        return math.nan if (value := self.get(name)) is None else value

    def resolution(self, name: str) -> float | None:
        scale = layout(self.model)[name].scale
        exponent = self.get(scale) if scale else 0
        return None if exponent is None or abs(exponent) > _MOST_SCALE else 10.0**exponent

    def encode(self, name: str, value: float) -> list[int]:
        """A value that does not fit is refused, never wrapped round."""
        (form, missing), factor = _TYPES[layout(self.model)[name].type], self.resolution(name)
        if factor is None:
            raise DeviceError(f"{self.model}.{name} has no scale factor")
        try:
            if (number := value if form == ">f" else round(value / factor)) != missing:
                return _packed(form, number)
        except (struct.error, ValueError, OverflowError):
            pass
        raise DeviceError(f"{self.model}.{name} cannot hold {value:g} in steps of {factor:g}")

    def set(self, name: str, value: float | str | None) -> None:
        point = layout(self.model)[name]
        if isinstance(value, str):
            raw = _packed(f"{2 * point.size}s", value.encode())
        else:
            raw = _packed(*_TYPES[point.type]) if value is None else self.encode(name, value)
        self.registers[point.offset : point.offset + point.size] = raw


def _packed(form: str, value: float | bytes) -> list[int]:
    data = struct.pack(form, value)
    return list(struct.unpack(f">{len(data) // 2}H", data))


def _bytes(registers: list[int]) -> bytes:
    return struct.pack(f">{len(registers)}H", *registers)
