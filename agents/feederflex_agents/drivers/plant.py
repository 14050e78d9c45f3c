"""The simulated plant as a home's device, or beside a real one, reached over the network.

This is the simulation's own plane, and no part of the control protocol. The plant sends a `Sample`
at the start of every step, and answers an empty frame with the latest one. The agent sends
set-points. The plant also keeps the time, since a scenario has its own dates and speed.
"""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator

import msgspec
from msgspec.structs import replace

from feederflex_agents.device import IDLE, Device, DeviceError, Measurement, Setpoint, Values
from feederflex_agents.drivers.base import Attached, DeviceTable
from feederflex_agents.spec import AgentSpec
from feederflex_protocols.clock import Clock
from feederflex_protocols.codec import encode
from feederflex_protocols.keys import KeyPair
from feederflex_protocols.links.secure import Client
from feederflex_protocols.service.config import Peer

CALL = b""
# A reading goes to the plant in a map with this key, where a set-point is an array.
METERED = "metered"
_CALL_EVERY_S = 2.0
# A late sample says nothing about the time, so the clock is only ever eased back, by this share of
# a step for each sample. That is ample for the drift between two machines.
_EASE_BACK = 0.001
_log = logging.getLogger(__name__)


class Sample(Values, frozen=True):
    """`run` differs each time that the plant starts. `now_s` is its clock on sending."""

    run: int
    now_s: float
    speed: float
    step_start_s: float
    measured: Measurement


class PlantDevice:
    measures_load = True

    def __init__(self, link: Client, clock: Clock, step_s: float) -> None:
        self._link, self._clock, self._step_s = link, clock, step_s
        self._sample: Sample | None = None
        self._arrived = asyncio.Event()
        self._tasks: list[asyncio.Task[None]] = []

    async def open(self) -> None:
        self._tasks = [asyncio.create_task(self._listen())]
        await self._arrived.wait()

    async def read(self, now_s: float) -> Measurement:
        sample = self._sample
        while sample is None or sample.step_start_s < now_s:
            self._arrived.clear()
            await self._arrived.wait()
            if self._sample and sample and self._sample.run != sample.run:
                raise DeviceError("the plant has started again")
            sample = self._sample
        return sample.measured

    async def write(self, setpoint: Setpoint, in_fallback: bool) -> None:
        await self._link.send(encode((setpoint, in_fallback)))

    async def release(self) -> None:
        await self.write(IDLE, True)

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        self._link.close()

    async def _listen(self) -> None:
        """Calls the plant, and again whenever it has been silent for longer than a step."""
        refusal = None
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_CALL_EVERY_S) as silence:
                    await self._link.connected()
                    await self._link.send(CALL)
                    while True:
                        self._take(await self._link.receive())
                        patience_s = self._step_s / self._clock.speed + _CALL_EVERY_S
                        silence.reschedule(asyncio.get_running_loop().time() + patience_s)
            if (cause := self._link.redial()) and cause != refusal:
                _log.warning("plant.refused", extra={"detail": cause})
            refusal = cause

    def _take(self, data: bytes) -> None:
        try:
            sample = msgspec.msgpack.decode(data, type=Sample)
        except msgspec.DecodeError:
            _log.warning("plant.invalid", extra={"detail": "is it another version?"})
            return
        if self._sample is None or sample.run != self._sample.run:
            self._clock.set(sample.now_s, sample.speed)
        else:
            self._clock.set(max(sample.now_s, self._clock.now_s() - _EASE_BACK * self._step_s))
        self._sample = sample
        self._arrived.set()


class PlantTable(Peer, DeviceTable):
    @contextlib.asynccontextmanager
    async def attach(self, spec: AgentSpec, keys: KeyPair, clock: Clock) -> AsyncIterator[Attached]:
        yield spec, PlantDevice(Client(self.address, self.key, keys), clock, spec.household.step_s)


class BesidePlant:
    """The plant keeps the time. With `feeder`, the home also takes its place on the simulated
    feeder: the plant is told what the meter shows, and the agent sees the simulated voltages.
    """

    def __init__(
        self, device: Device, link: Client, clock: Clock, step_s: float, feeder: bool
    ) -> None:
        self._device, self._link, self._feeder = device, link, feeder
        self._plant = PlantDevice(link, clock, step_s)
        if release := getattr(device, "release", None):
            self.release = release

    async def open(self) -> None:
        await self._device.open()
        await self._plant.open()

    async def read(self, now_s: float) -> Measurement:
        simulated = await self._plant.read(now_s)
        measured = await self._device.read(now_s)
        if not self._feeder:
            return measured
        await self._link.send(encode({METERED: measured}))
        return replace(
            measured,
            voltage_pu=simulated.voltage_pu,
            grid_kw=simulated.grid_kw,
            grid_kvar=simulated.grid_kvar,
        )

    async def write(self, setpoint: Setpoint, in_fallback: bool) -> None:
        await self._device.write(setpoint, in_fallback)
        await self._plant.write(IDLE, in_fallback)

    async def close(self) -> None:
        try:
            await self._device.close()
        finally:
            await self._plant.close()
