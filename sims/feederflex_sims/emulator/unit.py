"""The registers of one emulated SunSpec unit, and its revert timers."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from feederflex_agents.drivers.sunspec.models import END, MARKER, Block, layout

BASE = 40_000
Points = Mapping[str, float | str | None]


class Switch(NamedTuple):
    """A control that ends `timer` seconds after one of these points was last written."""

    model: int
    enable: str
    value: str
    timer: str


class EmulatedUnit:
    """A map of registers. Only points that are implemented and writable take a write."""

    def __init__(
        self, models: Mapping[int, Points], now_s: Callable[[], float], switches: Sequence[Switch]
    ) -> None:
        self.blocks = {model: Block.blank(model) for model in models}
        self._now_s, self._switches = now_s, switches
        self._ends_s: dict[Switch, float] = {}
        for model, points in models.items():
            self.put(model, points)

    def put(self, model: int, points: Points) -> None:
        for name, value in points.items():
            self.blocks[model].set(name, value)

    def show(self, model: int, scale: str, finest: int, values: Mapping[str, float]) -> None:
        """With the finest scale factor at which they all fit."""
        known = {name: value for name, value in values.items() if abs(value) < 1e12}
        largest = max(map(abs, known.values()), default=0.0)
        exponent = next(k for k in range(finest, 10) if largest < 32_767 * 10.0**k)
        self.put(model, {scale: exponent, **dict.fromkeys(values), **known})

    def get(self, model: int, name: str) -> float:
        self._revert()
        return (self.blocks[model].get(name) if model in self.blocks else None) or 0.0

    def registers(self) -> list[int]:
        """From `BASE` on."""
        self._revert()
        return [*MARKER, *(x for block in self.blocks.values() for x in block.registers), END, 0]

    def write(self, address: int, values: Sequence[int]) -> bool:
        """Whether it was accepted."""
        self._revert()
        offset = address - BASE - len(MARKER)
        for block in self.blocks.values():
            if 0 <= offset < len(block.registers):
                return self._write_in(block, offset, values)
            offset -= len(block.registers)
        return False

    def _write_in(self, block: Block, offset: int, values: Sequence[int]) -> bool:
        end = offset + len(values)
        points = {
            name: point
            for name, point in layout(block.model).items()
            if offset <= point.offset <= end - point.size and point.writable
            if block.get(name) is not None
        }
        if sum(point.size for point in points.values()) != len(values):
            return False
        block.registers[offset:end] = values
        for switch in self._switches:
            if switch.model == block.model and points.keys() & switch[1:]:
                self._ends_s[switch] = self._now_s() + (block.get(switch.timer) or math.inf)
        return True

    def _revert(self) -> None:
        for switch, end_s in list(self._ends_s.items()):
            if self._now_s() >= end_s:
                block = self.blocks[switch.model]
                block.set(switch.enable, block.get(f"{switch.enable}Rvrt") or 0)
                del self._ends_s[switch]
