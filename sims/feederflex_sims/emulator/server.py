"""Serves emulated homes over Modbus TCP."""

import logging
import socket
from collections.abc import AsyncIterator, Mapping
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Any

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from feederflex_physics.errors import RunError
from feederflex_sims.emulator.addresses import HOMES_PER_PORT, ROLES, address_of
from feederflex_sims.emulator.home import EmulatedHome
from feederflex_sims.emulator.unit import BASE, EmulatedUnit

logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # or any caller could fill the log


@asynccontextmanager
async def serving(homes: Mapping[str, EmulatedHome], host: str, port: int) -> AsyncIterator[None]:
    devices: dict[int, list[SimDevice]] = {}
    for k, home in enumerate(homes.values()):
        for role in ROLES:
            if unit := getattr(home, role):
                own_port, number = address_of(port, k, role)
                devices.setdefault(own_port, []).append(_device(number, unit))
    async with AsyncExitStack() as stack:
        for own_port, units in devices.items():
            _require_free(host, own_port)
            server = ModbusTcpServer(units, address=(host, own_port))
            await server.serve_forever(background=True)
            stack.push_async_callback(server.shutdown)
        yield


def _require_free(host: str, port: int) -> None:
    """pymodbus does not say why it cannot listen."""
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        socket.create_server((host, port), family=family).close()
    except (OSError, OverflowError) as error:
        raise RunError(
            f"cannot serve SunSpec on {host}:{port}, one port for {HOMES_PER_PORT} homes: {error}"
        ) from None


def _device(number: int, unit: EmulatedUnit) -> SimDevice:
    async def access(
        function: int, start: int, address: int, count: int, registers: list[int], values: Any
    ) -> ExcCodes | None:
        if values and not unit.write(address, values):
            return ExcCodes.ILLEGAL_ADDRESS
        own = unit.registers()
        registers[BASE - start : BASE - start + len(own)] = own
        return None

    data = SimData(BASE, values=unit.registers(), datatype=DataType.REGISTERS)
    return SimDevice(number, [data], action=access)
