"""A device as the service uses it: every call ends in time, and no driver's exception gets out."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from typing import TypeVar

from feederflex_agents.device import IDLE, Device, DeviceError, Measurement, Setpoint
from feederflex_agents.household import Household
from feederflex_protocols.clock import Clock
from feederflex_protocols.service.alarms import Alarms

# One write that fails is a warning. This many in a row make the agent unhealthy.
_FAILED_WRITES = 3
_OPENING_S = 120.0  # real seconds, after which a device that is still awaited raises an alarm
_log = logging.getLogger(__name__)
T = TypeVar("T")


class SafeDevice:
    """A call may take half a step. `cause` says why the last one failed, if it did."""

    def __init__(self, device: Device, home: Household, alarms: Alarms, clock: Clock) -> None:
        self._device, self._household, self._step_s = device, home.name, home.step_s
        self._alarms, self._clock = alarms, clock
        self._failed_writes = 0
        self._idled = self._traced = False
        self.cause = ""

    async def open(self) -> None:
        def complain() -> None:
            self._alarms.raise_("device.unreachable", "it has not answered yet", critical=True)

        overdue = asyncio.get_running_loop().call_later(_OPENING_S, complain)
        try:
            await self._device.open()
        finally:
            overdue.cancel()
        self._alarms.clear("device.unreachable")

    async def close(self) -> None:
        await self._device.close()

    async def read(self, now_s: float) -> Measurement | None:
        measured = await self._attempt(lambda: self._device.read(now_s))
        if not (self.cause or isinstance(measured, Measurement)):
            self.cause = f"the driver gave {measured!r:.60}"
        return None if self.cause else measured

    async def write(self, now_s: float, setpoint: Setpoint, in_fallback: bool) -> None:
        self._idled = False
        await self._attempt(lambda: self._device.write(setpoint, in_fallback))
        self._judge_write(now_s)

    async def release(self, now_s: float) -> None:
        """A device without a `release` of its own is idled once, and reverts as the writes stop."""
        if own := getattr(self._device, "release", None):
            await self._attempt(own)
        elif self._idled:
            return
        else:
            await self._attempt(lambda: self._device.write(IDLE, True))
            self._idled = not self.cause
        self._judge_write(now_s)

    def _judge_write(self, now_s: float) -> None:
        self._failed_writes = self._failed_writes + 1 if self.cause else 0
        if self._failed_writes == 1:
            self._alarms.journal.note(now_s, "device.write-failed", self._household, self.cause)
        critical = self._failed_writes >= _FAILED_WRITES
        self._alarms.set("device.write-failed", self.cause, critical=critical)

    async def _attempt(self, call: Callable[[], Awaitable[T]]) -> T | None:
        try:
            async with asyncio.timeout(self._step_s / 2 / self._clock.speed):
                result = await call()
        except (DeviceError, TimeoutError) as error:
            self.cause = str(error) or "no answer in time"
        except Exception as error:  # noqa: BLE001 - it may be a user's code
            if not self._traced:
                _log.exception("device.traceback", extra={"household": self._household})
            self.cause, self._traced = f"the driver failed with {error!r:.200}", True
        else:
            self.cause = ""
            return result
        return None
