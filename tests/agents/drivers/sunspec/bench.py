"""One emulated home on a real socket, with a clock that a test moves by hand."""

import asyncio
from contextlib import asynccontextmanager

from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from feederflex_agents.device import Measurement
from feederflex_agents.drivers.sunspec.device import SunSpecDevice
from feederflex_agents.drivers.sunspec.settings import SunSpecSettings
from feederflex_sims.emulator.home import EmulatedHome
from feederflex_sims.emulator.server import serving
from tests.agents.drivers.sunspec.older_home import OlderHome
from tests.agents.homes import home
from tests.ports import HOST, free_port

UNITS = {"meter": 1, "pv": 2, "battery": 3}
# 1.2 kW of load and 3 kW of PV on phase b, and a battery that charges at 0.9 kW.
NOON = Measurement(1.2, 0.3, 3.0, 0.625, (1.01, 1.05, 0.99), (0.3, -1.5, 0.3), (0, 0.3, 0), 0.9)


class Bench:
    """The PV inverter is rated 5 kW, and the battery 6 kW."""

    def __init__(self, older=False, household=None):
        self.now_s, self.port, self.household = 0.0, free_port(), household or home()
        self.home = (OlderHome if older else EmulatedHome)(self.household, lambda: self.now_s)
        self.home.show(NOON)

    def serving(self):
        return serving({"home": self.home}, HOST, self.port)

    def tables(self, **changes):
        units = {role: {"host": HOST, "port": self.port, "unit": k} for role, k in UNITS.items()}
        return {role: own | changes.pop(role, {}) for role, own in units.items()} | changes

    def device(self, **changes):
        return SunSpecDevice(SunSpecSettings(**self.tables(**changes)), self.household)

    @asynccontextmanager
    async def driven(self, **changes):
        device = self.device(**{"shadow": False} | changes)
        async with self.serving():
            try:
                await device.survey()
                yield device
            finally:
                device.hang_up()

    async def seen(self, role):
        """The unit as pysunspec2's own client finds it. That shares no code with the driver."""
        client = SunSpecModbusClientDeviceTCP(UNITS[role], HOST, self.port, timeout=30)
        await asyncio.to_thread(client.scan)
        client.close()
        return {k: models[0] for k, models in client.models.items() if isinstance(k, int)}

    def registers(self):
        return [getattr(self.home, role).registers() for role in UNITS]
