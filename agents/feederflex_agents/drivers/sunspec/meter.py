"""A home's meter, as one SunSpec unit shows it. Powers are positive when drawn."""

from typing import Any, NamedTuple

from feederflex_agents.drivers.sunspec.models import Block
from feederflex_agents.drivers.sunspec.settings import MeterSettings
from feederflex_agents.drivers.sunspec.unit import BlankError, Unit, Warn

_METERS = 203, 213, 201, 211, 202, 212, 204, 214


class Metered(NamedTuple):
    total_kva: complex
    voltage_v: tuple[float, ...]
    phase_kw: tuple[float, ...]
    phase_kvar: tuple[float, ...]


class Meter:
    def __init__(self, unit: Unit, settings: MeterSettings, phases: int, warn: Warn) -> None:
        self._unit, self._settings, self._warn = unit, settings, warn
        self._terminals = settings.terminals.upper()[:phases]
        self._model = 0

    async def survey(self) -> dict[str, Any]:
        found = await self._unit.identify()
        self._model = self._unit.require(_METERS, "meter")
        block, place = await self._unit.read(self._model), self._settings.place
        for stem in ("PhV", "W"):
            if not self._has(block, stem):
                wanted = ", ".join(f"{stem}ph{each}" for each in self._terminals)
                raise BlankError(f"{place}: model {self._model} does not give {wanted}")
        if not self._has(block, "VAR"):
            self._warn("device.no-reactive", f"{place}: reactive power is not metered; taken as 0")
        return found

    async def read(self) -> Metered:
        block, settings = await self._unit.read(self._model), self._settings
        per_w = -1e-3 if settings.reverse_active else 1e-3
        per_var = -1e-3 if settings.reverse_reactive else 1e-3
        kw = tuple(per_w * block.number(name) for name in self._points(block, "W"))
        kvar = tuple(per_var * (block.get(name) or 0.0) for name in self._points(block, "VAR"))
        total_w, total_var = block.get("W"), block.get("VAR")
        total_kva = complex(
            sum(kw) if total_w is None else per_w * total_w,
            sum(kvar) if total_var is None else per_var * total_var,
        )
        return Metered(total_kva, tuple(map(block.number, self._points(block, "PhV"))), kw, kvar)

    def _has(self, block: Block, stem: str) -> bool:
        return all(block.get(name) is not None for name in self._points(block, stem))

    def _points(self, block: Block, stem: str) -> list[str]:
        """A single-phase meter need give only its totals."""
        names = [f"{stem}ph{each}" for each in self._terminals]
        return [stem] if len(names) == 1 and block.get(names[0]) is None else names
