"""One Modbus unit: finds its SunSpec models, reads them, and writes points and reads them back."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Mapping

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import ModbusPDU

from feederflex_agents.device import DeviceError
from feederflex_agents.sunspec.models import END, MARKER, Block, layout
from feederflex_agents.sunspec.settings import UnitSettings

_BASES = 40_000, 0, 50_000  # where the standard lets a map begin
_MOST_READ = 125  # registers in one Modbus request
_MOST_MODELS = 200
_TIMEOUT_S = 3
_REFUSALS = {1: "illegal function", 2: "illegal address", 3: "illegal value", 4: "device failure"}

# It would log every failed attempt to connect. Each failure is raised here, with its cause.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)


class RefusedError(DeviceError):
    """The device answered, but would not do it."""


class Connection:
    """Units at one address share it, since many devices accept only one. It dials when needed."""

    def __init__(self, host: str, port: int) -> None:
        self._host, self._port = host, port
        self._client: AsyncModbusTcpClient | None = None
        self._turn = asyncio.Lock()

    async def ask(
        self, request: Callable[[AsyncModbusTcpClient], Awaitable[ModbusPDU]], about: str
    ) -> list[int]:
        async with self._turn:
            try:
                if not (self._client and self._client.connected):
                    self.close()
                    self._client = AsyncModbusTcpClient(
                        self._host,
                        port=self._port,
                        timeout=_TIMEOUT_S,
                        retries=0,
                        reconnect_delay=0,
                    )
                    if not await self._client.connect():
                        raise DeviceError(f"{about}: cannot connect")
                answer = await request(self._client)
            except BaseException as error:
                self.close()  # or a late answer could be taken for that to the next request
                if isinstance(error, ModbusException | OSError | UnicodeError):
                    raise DeviceError(f"{about}: no answer") from None
                raise
        # In Python 3.11, `wait_for` inside pymodbus drops a cancellation that ties with an answer.
        if (task := asyncio.current_task()) and task.cancelling():
            raise asyncio.CancelledError
        if answer.isError():
            code = answer.exception_code
            kind = RefusedError if code in _REFUSALS else DeviceError
            raise kind(f"{about}: {_REFUSALS.get(code, f'Modbus exception {code}')}")
        return list(answer.registers)

    def close(self) -> None:
        if self._client:
            self._client.close()
        self._client = None


class Unit:
    def __init__(self, connection: Connection, settings: UnitSettings) -> None:
        self._connection, self.settings = connection, settings
        # The address and length of each model. Of several with one ID, the first counts.
        self.models: dict[int, tuple[int, int]] = {}

    async def discover(self) -> None:
        address, models = await self._find_base() + len(MARKER), dict[int, tuple[int, int]]()
        for _ in range(_MOST_MODELS):
            try:
                model, length = await self._read(address, 2)
            except RefusedError:  # some maps stop short of a whole end model
                break
            if model in (END, 0) or address + length + 4 > 0x10000:
                break
            models.setdefault(model, (address, length))
            address += 2 + length
        self.models = models

    def first_of(self, *models: int) -> int | None:
        return next((each for each in models if each in self.models), None)

    async def read(self, model: int) -> Block:
        """In one request, so that values and scale factors belong together."""
        if (block := await self._read_in_place(model)) is None:
            await self.discover()  # new firmware or settings can move a model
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
        for name, value in values.items():
            found, step = (
                held.get(name),
                max(block.resolution(name) or 0, held.resolution(name) or 0),
            )
            if found is None or abs(found - value) > 0.501 * step:
                shown = "nothing" if found is None else f"{found:g}"
                raise RefusedError(
                    f"{self.settings.place}: {block.model}.{name} was set to {value:g},"
                    f" but holds {shown}"
                )

    async def _find_base(self) -> int:
        for base in _BASES:
            try:
                if await self._read(base, len(MARKER)) == MARKER:
                    return base
            except RefusedError:
                continue
        raise RefusedError(f"{self.settings.place}: no SunSpec map; is the unit number right?")

    async def _read_in_place(self, model: int) -> Block | None:
        if model not in self.models:
            return None
        address, length = self.models[model]
        try:
            registers = await self._read(address, min(length + 2, _MOST_READ))
        except RefusedError:
            return None
        return Block(registers) if registers[:2] == [model, length] else None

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
