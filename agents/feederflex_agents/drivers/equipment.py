"""What the drivers of real equipment share. `docs/own-mode.md` says how to write one."""

import asyncio
import math
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Literal, get_args

from feederflex_agents.device import Device, DeviceError, Measurement, Setpoint
from feederflex_agents.drivers.base import Attached, DeviceTable
from feederflex_agents.drivers.plant import BesidePlant
from feederflex_agents.forecasts import USES_FUTURE
from feederflex_agents.household import Household
from feederflex_agents.spec import AgentSpec, without_controls
from feederflex_physics.installation import Control
from feederflex_protocols.clock import Clock
from feederflex_protocols.keys import KeyPair
from feederflex_protocols.links.secure import Client
from feederflex_protocols.service.config import Peer

PROBE_TIMEOUT_S = 10.0
NO_METER = "device.meter: missing"
# A device, and the controls that it turns out not to have.
Reached = tuple[Device, tuple[Control, ...]]


class PlantBeside(Peer):
    use: Literal["clock", "feeder"]


@dataclass
class Findings:
    """What a probe has learnt so far."""

    units: dict[str, Any] = field(default_factory=dict)
    topics: dict[str, Any] = field(default_factory=dict)
    unsupported: tuple[Control, ...] | None = None
    warnings: list[str] = field(default_factory=list)


class Driver(DeviceTable):
    """Only `make_device` must be written. `supports` lists the controls beyond battery power."""

    supports: ClassVar[tuple[Control, ...]] = ()
    plant: PlantBeside | None = None

    def make_device(self, home: Household) -> Device:
        raise NotImplementedError

    def faults(self, spec: AgentSpec, speed: float) -> list[str]:
        """What works only in a simulation."""
        faults, forecast = [], spec.household.forecast
        if forecast in USES_FUTURE and not self._simulated:
            faults.append(
                f"device: the forecast {forecast!r} reads the future, which a real home cannot;"
                " deploy with --set agent.forecast=persistence"
            )
        if spec.mode.island:
            faults.append("device: a real device cannot follow an island's voltage references")
        if speed != 1 and not self.plant:
            faults.append(f"speed: a real device runs at 1, not {speed:g}")
        return faults

    @asynccontextmanager
    async def attach(self, spec: AgentSpec, keys: KeyPair, clock: Clock) -> AsyncIterator[Attached]:
        """A real home does not have the scenario's history."""
        home, known = spec.household, spec.known if self._simulated else None
        async with self.reach(home, clock) as (device, unsupported):
            if not getattr(device, "battery_usable", True):
                installation = replace(home.installation, battery=None)
                spec = replace(spec, household=replace(home, installation=installation))
            device = self._as_whole(device, spec.household)
            if plant := self.plant:
                link = Client(plant.address, plant.key, keys)
                device = BesidePlant(device, link, clock, home.step_s, plant.use == "feeder")
            yield without_controls(replace(spec, known=known), unsupported), device

    async def probe(self, home: Household, found: Findings) -> Measurement:
        """One reading for `agent --check`, which writes nothing."""
        async with self.reach(home, Clock()) as (device, found.unsupported):
            try:
                async with asyncio.timeout(PROBE_TIMEOUT_S):
                    await device.open()
                    return await device.read(time.time())
            except TimeoutError:
                raise DeviceError(f"no reading within {PROBE_TIMEOUT_S:g} s") from None
            finally:
                await device.close()

    def doubts(self, home: Household, measured: Measurement) -> list[str]:
        """What a whole home's reading suggests is wrong with the table."""
        return []

    @asynccontextmanager
    async def reach(self, home: Household, clock: Clock) -> AsyncIterator[Reached]:
        """The device, which may be only a part of a home's."""
        unsupported = tuple(each for each in get_args(Control) if each not in self.supports)
        yield self.make_device(home), unsupported

    def _as_whole(self, device: Device, home: Household) -> Device:
        return device

    @property
    def _simulated(self) -> bool:
        return self.plant is not None and self.plant.use == "clock"


def part_faults(home: Household, meter: object, pv: object, battery: object) -> list[str]:
    """Where the tables that are given differ from what the home has."""
    own = home.installation
    return ([] if meter else [NO_METER]) + [
        f"device.{role}: the scenario gives {home.name} {'one' if has else 'none'}, but this file"
        f" {'does not' if has else 'does'}"
        for role, has, given in (("pv", own.inverter, pv), ("battery", own.battery, battery))
        if bool(has) != bool(given)
    ]


def in_words(setpoint: Setpoint) -> str:
    """For the log of an agent in shadow."""
    limit_kw = setpoint.pv_limit_kw
    battery = f"battery {setpoint.battery_kw:.3f} kW, {sum(setpoint.battery_kvar):.3f} kvar"
    limit = f"limit {limit_kw:.3f} kW" if limit_kw < math.inf else "no limit"
    return f"{battery}; PV {limit}, {setpoint.pv_kvar:.3f} kvar"
