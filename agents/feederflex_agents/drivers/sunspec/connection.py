"""A Modbus TCP connection, and the ways in which a request can fail."""

import asyncio
import logging
from collections.abc import Awaitable, Callable

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import ModbusPDU

from feederflex_agents.device import DeviceError

_TIMEOUT_S = 3

# It would log every failed attempt to connect. Each failure is raised here, with its cause.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)


class SilentError(DeviceError):
    """The request was sent, and no answer came."""


class RefusedError(DeviceError):
    """The device answered, but did not do it."""


class IllegalError(RefusedError):
    """It never will: it has no such register, or takes no such value."""


# The exception codes of Modbus.
_EXCEPTIONS: dict[int, tuple[type[DeviceError], str]] = {
    1: (IllegalError, "illegal function"),
    2: (IllegalError, "illegal address"),
    3: (IllegalError, "illegal value"),
    4: (RefusedError, "device failure"),
    6: (DeviceError, "device busy"),
    10: (DeviceError, "the gateway has no path to it; is the unit number right?"),
    11: (DeviceError, "the gateway got no answer from it; is the unit number right?"),
}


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
                    raise SilentError(f"{about}: no answer") from None
                raise
        # In Python 3.11, `wait_for` inside pymodbus drops a cancellation that ties with an answer.
        if (task := asyncio.current_task()) and task.cancelling():
            raise asyncio.CancelledError
        if answer.isError():
            code = answer.exception_code
            kind, cause = _EXCEPTIONS.get(code, (DeviceError, f"Modbus exception {code}"))
            raise kind(f"{about}: {cause}")
        return list(answer.registers)

    def close(self) -> None:
        if self._client:
            self._client.close()
        self._client = None
