"""A device whose signs were typed in by hand: in shadow until told otherwise, and watched."""

import logging
import math
from typing import Annotated, Any, Protocol, cast

from pydantic import Field

from feederflex_agents.device import Device, DeviceError, Measurement, Setpoint
from feederflex_agents.drivers.equipment import Driver, in_words
from feederflex_agents.drivers.signs import SignWatch, reading_doubts
from feederflex_agents.drivers.sunspec.settings import NOMINAL_V
from feederflex_agents.household import Household
from feederflex_physics.wall_clock import DAY_S, HOUR_S
from feederflex_protocols.messages import HEAD_METER
from feederflex_protocols.service.alarms import current_alarms

_IGNORED = "the battery ignores its set-points: does anything act on them, with the right sign?"
_log = logging.getLogger(__name__)


class Releasable(Device, Protocol):
    async def release(self) -> None: ...


class WatchedDevice:
    """After a wrong sign its readings are refused for an hour, and for twice as long each time.

    So a coincidence costs an hour, and a true fault soon stands until the config is put right.
    """

    def __init__(self, device: Releasable, home: Household, shadow: bool) -> None:
        self._device, self._home, self._shadow = device, home, shadow
        self._watch, self._alarms = SignWatch(home), current_alarms()
        self._asked: Setpoint | None = None
        self._logged: Setpoint | None = None
        self._now_s, self._fault = 0.0, ""
        self._found_s, self._rest_s, self._refusing = -math.inf, 0.0, False

    async def open(self) -> None:
        await self._device.open()

    async def read(self, now_s: float) -> Measurement:
        self._now_s, self._logged, asked = now_s, None, self._asked
        self._refusing = self._found_s <= now_s < self._found_s + self._rest_s
        if not self._refusing:
            self._alarms.clear("device.sign")
            measured = await self._device.read(now_s)
            # A whole street may well export.
            if self._home.name == HEAD_METER or not (fault := self._watch.fault(measured, asked)):
                self._alarms.set("device.no-effect", _IGNORED if self._watch.ignored else None)
                return measured
            again = now_s < self._found_s + self._rest_s + DAY_S
            self._rest_s = 2 * self._rest_s if again else HOUR_S
            self._fault, self._found_s = fault, now_s
            self._watch, self._refusing = SignWatch(self._home), True
            self._alarms.raise_("device.sign", fault, critical=True)
        raise DeviceError(self._fault)

    async def write(self, setpoint: Setpoint, in_fallback: bool) -> None:
        if self._shadow:
            self._log(setpoint)
        elif self._refusing:
            await self.release()
        else:
            self._asked = None
            await self._device.write(setpoint, in_fallback)
            self._asked = setpoint

    async def release(self) -> None:
        self._asked = None
        if not self._shadow:
            await self._device.release()

    async def close(self) -> None:
        await self._device.close()

    def _log(self, setpoint: Setpoint) -> None:
        if setpoint != self._logged and self._home.name != HEAD_METER:
            self._logged, detail = setpoint, in_words(setpoint)
            about = {"time_s": self._now_s, "household": self._home.name, "detail": detail}
            _log.info("shadow.setpoint", extra=about)


class WatchedDriver(Driver):
    """The keys and the care that `mqtt` and `mixed` have in common."""

    shadow: bool = True
    nominal_v: Annotated[float, Field(ge=50, le=1000)] = NOMINAL_V
    revert_steps: Annotated[int, Field(ge=2, le=60)] = 3

    def status(self) -> dict[str, Any]:
        return {"shadow": self.shadow}

    def doubts(self, home: Household, measured: Measurement) -> list[str]:
        return reading_doubts(home, measured, self.nominal_v)

    def _as_whole(self, device: Device, home: Household) -> Device:
        return WatchedDevice(cast("Releasable", device), home, self.shadow)
