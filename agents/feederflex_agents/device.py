"""What an agent reads from its device, and what it writes to it.

Per-phase values have one entry for each phase that the home is connected to.
"""

import math
from typing import Protocol

from msgspec import Struct


class Values(Struct, frozen=True, array_like=True, gc=False):
    """Like a named tuple, on the wire too, but several times as quick to make and to read."""


class Measurement(Values, frozen=True):
    """The present load, available PV and state of charge; then the last step, as metered."""

    load_kw: float
    load_kvar: float
    pv_kw: float
    soc: float
    voltage_pu: tuple[float, ...]
    grid_kw: tuple[float, ...]
    grid_kvar: tuple[float, ...]
    battery_kw: float = 0.0

    @property
    def surplus_kw(self) -> float:
        return self.pv_kw - self.load_kw


class Setpoint(Values, frozen=True):
    """`shift_kw` is the battery's phase transfer, and sums to zero. Empty means all zero."""

    battery_kw: float = 0.0
    pv_limit_kw: float = math.inf
    pv_kvar: float = 0.0
    shift_kw: tuple[float, ...] = ()
    battery_kvar: tuple[float, ...] = ()


IDLE = Setpoint()


class DeviceError(Exception):
    """The device did not answer, or not with what was asked. The agent carries on."""


class Device(Protocol):
    """A home's meter and inverters, as the agent service uses them.

    The service cancels a `read` or a `write` that takes half a step, and counts it as failed. A
    device must go back to its own control by itself soon after the writes stop.

    It may also have `async def release(self)`, which hands control back at once, while reads go on
    and until the next `write`. That is called in place of `write` whenever the agent cannot see or
    cannot plan. It may set `measures_load = True` if its load is not worked out from the meter.
    """

    async def open(self) -> None:
        """Returns once the device has been reached, however long that takes."""

    async def read(self, now_s: float) -> Measurement:
        """For the step that starts at `now_s`. A value that is not known may be NaN."""

    async def write(self, setpoint: Setpoint, in_fallback: bool) -> None:
        """Called at least once a step. `in_fallback` is only for the device to show or record."""

    async def close(self) -> None:
        """Leave the device to its own control. It may never have been opened."""
