"""A home's own device, beside a link to the simulated plant."""

import msgpack

from feederflex_agents.device import IDLE, Device, Measurement, Setpoint
from feederflex_agents.plant_device import PlantDevice
from feederflex_protocols.clock import Clock
from feederflex_protocols.secure import Client

# A reading goes to the plant in a map with this key, where a set-point is an array.
METERED = "metered"


class BesidePlant:
    """The plant keeps the time. With `feeder`, the home also takes its place on the simulated
    feeder: the plant is told what the meter shows, and the agent sees the simulated voltages.
    """

    def __init__(
        self, device: Device, link: Client, clock: Clock, step_s: float, feeder: bool
    ) -> None:
        self._device, self._link, self._feeder = device, link, feeder
        self._plant = PlantDevice(link, clock, step_s)

    async def open(self) -> None:
        await self._device.open()
        await self._plant.open()

    async def read(self, now_s: float) -> Measurement:
        simulated = await self._plant.read(now_s)
        measured = await self._device.read(now_s)
        if not self._feeder:
            return measured
        await self._link.send(msgpack.packb({METERED: measured}))
        return measured._replace(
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
