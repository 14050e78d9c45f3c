"""The kind `mqtt`. Its table can be read without the extra that its device needs."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Self, get_args

from pydantic import PrivateAttr, ValidationInfo, model_validator

from feederflex_agents.device import DeviceError, Measurement
from feederflex_agents.drivers.equipment import Findings, Reached, part_faults
from feederflex_agents.drivers.mqtt.device import MqttDevice
from feederflex_agents.drivers.mqtt.settings import MeterTopics, MqttSettings
from feederflex_agents.household import Household
from feederflex_agents.spec import AgentSpec
from feederflex_physics.installation import Control
from feederflex_protocols.clock import Clock
from feederflex_protocols.links.broker import Broker

_LONGEST_PROBE_S, _LOOK_S = 120.0, 0.02


class MqttDriver(MqttSettings):
    """Its broker is the config's `[mqtt]` table."""

    _broker: Broker | None = PrivateAttr(None)

    @model_validator(mode="after")
    def _find_broker(self, info: ValidationInfo) -> Self:
        self._broker = self._broker or (info.context or {}).get("broker")
        return self

    def faults(self, spec: AgentSpec, speed: float) -> list[str]:
        home = spec.household
        faults = part_faults(home, self.meter, self.pv, self.battery)
        if self._broker is None:
            faults.append("mqtt: missing; this table names the broker")
        if self.meter:
            faults += _meter_faults(self.meter, home)
        if not (self.shadow or self.setpoint) and self.battery:
            faults.append("device.setpoint: missing; only shadow does without it")
        if self.setpoint and self.setpoint.topic in {v.topic for v in self.values().values()}:
            faults.append("device.setpoint.topic: a value is read from it too")
        return faults + super().faults(spec, speed)

    async def probe(self, home: Household, found: Findings) -> Measurement:
        """It listens for as long as a value may be old, beside any agent that runs."""
        device, found.unsupported = self._device(home, Clock(), False), self._unsupported
        try:
            device.connect()
            while not (device.session.connected.is_set() or device.session.problem):  # noqa: ASYNC110
                await asyncio.sleep(_LOOK_S)
            if device.session.problem:
                raise DeviceError(device.session.problem)
            ages_s = (each.max_age_s or self.max_age_s for each in self.values().values())
            # Beside a plant, values are dated by the scenario.
            now_s = 0.0 if self.plant else time.time()
            await device.gather(now_s, min(max(ages_s), _LONGEST_PROBE_S), sleepers=True)
        finally:
            await device.close()
        faults = device.readings.faults(now_s)
        for key, value in self.values().items():
            number = None if key in faults else round(device.readings.number(key), 4) + 0.0
            found.topics[key] = {"topic": value.topic, "value": number}
        measured = device.measurement(now_s)
        found.warnings += [f"{k}: {cause}; taken to be asleep" for k, cause in faults.items()]
        return measured

    @asynccontextmanager
    async def reach(self, home: Household, clock: Clock) -> AsyncIterator[Reached]:
        yield self._device(home, clock, not self.shadow), self._unsupported

    def _device(self, home: Household, clock: Clock, commands: bool) -> MqttDevice:
        assert self._broker is not None
        return MqttDevice(self, self._broker, home, clock, commands)

    @property
    def _unsupported(self) -> tuple[Control, ...]:
        controls = self.setpoint.controls if self.setpoint else []
        return tuple(each for each in get_args(Control) if each not in controls)


def _meter_faults(meter: MeterTopics, home: Household) -> list[str]:
    """A total says nothing of the phases, so it will do only where there is one."""
    phases, faults = len(home.installation.phases), []
    needed = {"voltage": True, "phase_power": phases > 1 or not meter.power}
    needed["phase_reactive"] = phases > 1 and bool(meter.reactive)
    for key, required in needed.items():
        if (count := len(getattr(meter, key))) != phases and (count or required):
            faults.append(
                f"device.meter.{key}: should list {phases}, one for each phase of {home.name}"
            )
    return faults
