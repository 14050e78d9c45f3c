"""The kind `sunspec`. Its table can be read without the extra that its device needs."""

import importlib.util
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import TYPE_CHECKING, Any

from feederflex_agents.device import Measurement
from feederflex_agents.drivers.equipment import Driver, Findings, Reached, part_faults
from feederflex_agents.drivers.signs import reading_doubts
from feederflex_agents.drivers.sunspec.settings import SunSpecSettings
from feederflex_agents.household import Household
from feederflex_agents.spec import AgentSpec
from feederflex_physics.errors import InputError
from feederflex_protocols.clock import Clock

if TYPE_CHECKING:
    from feederflex_agents.drivers.sunspec.device import SunSpecDevice


def require_extra() -> None:
    if not all(map(importlib.util.find_spec, ("pymodbus", "sunspec2"))):
        raise InputError("SunSpec devices need an extra: pip install 'feederflex[sunspec]'")


class SunSpecDriver(SunSpecSettings, Driver):
    def make_device(self, home: Household) -> "SunSpecDevice":
        require_extra()
        from feederflex_agents.drivers.sunspec.device import SunSpecDevice

        return SunSpecDevice(self, home)

    def faults(self, spec: AgentSpec, speed: float) -> list[str]:
        home = spec.household
        faults = part_faults(home, self.meter, self.pv, self.battery)
        if self.meter and len(self.meter.terminals) < len(home.installation.phases):
            faults.append(f"device.meter.terminals: {home.name} has more phases than this")
        return faults + super().faults(spec, speed)

    def status(self) -> dict[str, Any]:
        return {"shadow": self.shadow}

    async def probe(self, home: Household, found: Findings) -> Measurement:
        """It hangs up without closing, which would release the controls."""
        device = self.make_device(home)
        found.warnings = device.warnings
        try:
            await device.survey()
            found.units, found.unsupported = device.found, device.unsupported
            return await device.read(0.0)
        finally:
            device.hang_up()

    def doubts(self, home: Household, measured: Measurement) -> list[str]:
        negative = "the load comes out negative: does the meter need reverse_active?"
        return reading_doubts(home, measured, self.nominal_v, negative)

    @asynccontextmanager
    async def reach(self, home: Household, clock: Clock) -> AsyncIterator[Reached]:
        """Only the devices themselves can say which controls they have."""
        device = self.make_device(home)
        try:
            await device.open()
            yield device, device.unsupported
        finally:
            device.hang_up()
