"""The kind `sunspec`. Its table can be read without the extra that its device needs."""

import importlib.util
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import TYPE_CHECKING, Any

from feederflex_agents.device import Measurement
from feederflex_agents.drivers.equipment import Driver, Findings, Reached
from feederflex_agents.drivers.sunspec.settings import SunSpecSettings
from feederflex_agents.household import Household
from feederflex_agents.spec import AgentSpec
from feederflex_physics.errors import InputError
from feederflex_protocols.messages import PLAUSIBLE_PU

if TYPE_CHECKING:
    from feederflex_agents.drivers.sunspec.device import SunSpecDevice

_NOISE_KW = 0.1  # the three units are not read at the same instant


def require_extra() -> None:
    if not all(map(importlib.util.find_spec, ("pymodbus", "sunspec2"))):
        raise InputError("SunSpec devices need an extra: pip install 'feederflex[sunspec]'")


class SunSpecDriver(SunSpecSettings, Driver):
    def make_device(self, home: Household) -> "SunSpecDevice":
        require_extra()
        from feederflex_agents.drivers.sunspec.device import SunSpecDevice

        return SunSpecDevice(self, home)

    def faults(self, spec: AgentSpec, speed: float) -> list[str]:
        name, installation = spec.household.name, spec.household.installation
        faults = [
            f"device.{role}: the scenario gives {name} {'one' if has else 'none'}, but this file"
            f" {'does not' if has else 'does'}"
            for role, has, given in (
                ("pv", installation.inverter, self.pv),
                ("battery", installation.battery, self.battery),
            )
            if bool(has) != bool(given)
        ]
        if len(self.meter.terminals) < len(installation.phases):
            faults.append(f"device.meter.terminals: {name} has more phases than this")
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
            measured = await device.read(0.0)
        finally:
            device.hang_up()
        if not all(PLAUSIBLE_PU[0] < each < PLAUSIBLE_PU[1] for each in measured.voltage_pu):
            found.warnings.append(
                f"is the nominal voltage really {self.nominal_v:g} V? See nominal_v"
            )
        if measured.load_kw < -_NOISE_KW:
            found.warnings.append(
                "the load comes out negative: does the meter need reverse_active?"
            )
        return measured

    @asynccontextmanager
    async def _reach(self, home: Household) -> AsyncIterator[Reached]:
        """Only the devices themselves can say which controls they have."""
        device = self.make_device(home)
        try:
            await device.open()
            yield device, device.unsupported
        finally:
            device.hang_up()
