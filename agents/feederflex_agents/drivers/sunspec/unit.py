"""One Modbus unit: finds its SunSpec models, reads them, and writes points and reads them back."""

from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Any

from feederflex_agents.device import DeviceError
from feederflex_agents.drivers.sunspec.connection import (
    Connection,
    IllegalError,
    RefusedError,
    SilentError,
)
from feederflex_agents.drivers.sunspec.models import END, MARKER, Block, layout, request_edges
from feederflex_agents.drivers.sunspec.settings import UnitSettings

_BASES = 40_000, 0, 50_000  # where the standard lets a map begin
_MOST_MODELS = 200
_READ_ATTEMPTS = 3
# Takes the kind of event, and what to tell the user about a unit.
Warn = Callable[[str, str], None]


class UnsuitableError(DeviceError):
    """The device is there, but cannot do its part."""


class BlankError(UnsuitableError):
    """It has the model, but gives no values in it. It may only be starting up."""


class UnconfirmedError(RefusedError):
    """The write was taken, and reads back as 0 or as nothing. It may be in force all the same."""


class Unit:
    def __init__(self, connection: Connection, settings: UnitSettings) -> None:
        self._connection, self.settings = connection, settings
        # The address and length of each model. Of several with one ID, the first counts.
        self.models: dict[int, tuple[int, int]] = {}

    async def identify(self) -> dict[str, Any]:
        """Finds its models, and returns who made it."""
        await self._discover()
        common = await self.read(self.require((1,), "common"))
        names = {"maker": "Mn", "product": "Md", "version": "Vr", "serial": "SN"}
        texts = {key: common.text(name) for key, name in names.items()}
        return {"place": self.settings.place, **texts, "models": list(self.models)}

    def require(self, models: Sequence[int], kind: str) -> int:
        """The first of these that it has."""
        if found := [each for each in models if each in self.models]:
            return found[0]
        has = ", ".join(map(str, self.models)) or "none"
        raise UnsuitableError(f"{self.settings.place}: no {kind} model among its own: {has}")

    async def read(self, model: int) -> Block:
        """Its values and its scale factors belong together."""
        if (block := await self._read_in_place(model)) is None:
            await self._discover()  # new firmware or settings can move a model
            block = await self._read_in_place(model)
        if block is None:
            raise DeviceError(f"{self.settings.place}: model {model} cannot be read")
        return block

    async def write(self, block: Block, values: Mapping[str, float]) -> None:
        """In order, and neighbours in one request. `block` is a fresh reading, for its scales."""
        points, start = layout(block.model), self.models[block.model][0]
        encoded = {name: block.encode(name, value) for name, value in values.items()}
        runs: list[tuple[int, list[int], str]] = []
        for name, raw in encoded.items():
            address = start + points[name].offset
            if runs and runs[-1][0] + len(runs[-1][1]) == address:
                runs[-1][1].extend(raw)
            else:
                runs.append((address, [*raw], f"{block.model}.{name}"))
        for run in runs:
            await self._write(*run)
        held = await self.read(block.model)
        doubts = []
        for name, value in values.items():
            found = held.get(name)
            step = max(block.resolution(name) or 0, held.resolution(name) or 0)
            if found is None or abs(found - value) > 0.501 * step:
                shown = "nothing" if found is None else f"{found:g}"
                doubts.append(
                    f"{self.settings.place}: {block.model}.{name} was set to {value:g},"
                    f" but holds {shown}"
                )
                if found:
                    raise RefusedError(doubts[-1])
        if doubts:
            raise UnconfirmedError(doubts[0])

    async def _discover(self) -> None:
        address, models = await self._find_base() + len(MARKER), dict[int, tuple[int, int]]()
        for _ in range(_MOST_MODELS):
            model, length = await self._read_heading(address)
            if model in (END, 0) or address + length + 4 > 0x10000:
                break
            models.setdefault(model, (address, length))
            address += 2 + length
        self.models = models

    async def _read_heading(self, address: int) -> list[int]:
        """Some maps stop short of a whole end model. A passing failure is no such end."""
        try:
            return await self._read(address, 2)
        except IllegalError:
            return [END, 0]
        except RefusedError:
            if await self._read(address, 1) != [END]:
                raise
            return [END, 0]

    async def _find_base(self) -> int:
        """A device may refuse an address that it lacks, or not answer at all."""
        silences = []
        for base in _BASES:
            try:
                if await self._read(base, len(MARKER)) == MARKER:
                    return base
            except RefusedError:
                continue
            except SilentError as error:
                silences.append(error)
        if silences:
            raise silences[0]
        raise RefusedError(f"{self.settings.place}: no SunSpec map; is the unit number right?")

    async def _read_in_place(self, model: int) -> Block | None:
        """If it takes several requests, the scale factors must be the same after as before."""
        if model not in self.models:
            return None
        address, length = self.models[model]
        edges = request_edges(model, length)
        try:
            for _ in range(_READ_ATTEMPTS):
                block = Block([])
                for start, end in pairwise(edges):
                    block.registers.extend(await self._read(address + start, end - start))
                if block.registers[:2] != [model, length]:
                    return None
                if len(edges) == 2:
                    return block
                if Block(await self._read(address, edges[1])).has_scales_of(block):
                    return block
        except RefusedError:
            return None
        raise DeviceError(f"{self.settings.place}: the scales of model {model} keep changing")

    async def _read(self, address: int, count: int) -> list[int]:
        unit, place = self.settings.unit, self.settings.place
        registers = await self._connection.ask(
            lambda client: client.read_holding_registers(address, count=count, device_id=unit),
            place,
        )
        if len(registers) != count:
            raise DeviceError(f"{place}: {len(registers)} registers came, not {count}")
        return registers

    async def _write(self, address: int, registers: list[int], name: str) -> None:
        await self._connection.ask(
            lambda client: client.write_registers(address, registers, device_id=self.settings.unit),
            f"{self.settings.place}: writing {name}",
        )
