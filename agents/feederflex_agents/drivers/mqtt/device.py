"""A home's topics, as the agent's device. The load is what the meter shows beyond the inverters."""

import asyncio
import contextlib
import math

from feederflex_agents.device import DeviceError, Measurement, Setpoint
from feederflex_agents.drivers.mqtt.readings import MAX_BYTES, Readings
from feederflex_agents.drivers.mqtt.setpoints import release_text, setpoint_text
from feederflex_agents.drivers.mqtt.settings import MqttSettings
from feederflex_agents.drivers.sunlight import Sunlight
from feederflex_agents.household import Household
from feederflex_protocols.clock import Clock
from feederflex_protocols.links.broker import Broker
from feederflex_protocols.links.mqtt import Arrival, Session, Will
from feederflex_protocols.service.alarms import current_alarms

# A reading waits this share of a step for values that are late. The service allows it half.
_PATIENCE = 0.4
# An inverter draws a little at night, but not this share of its rating.
_STANDBY = 0.05
_NOISE_KW, _LOOK_S = 0.1, 0.25


class MqttDevice:
    """Unless it `commands`, it publishes nothing and has no will. Without a meter, it gives its
    parts' share of the load. Make it within a running event loop.
    """

    def __init__(
        self, settings: MqttSettings, broker: Broker, home: Household, clock: Clock, commands: bool
    ) -> None:
        self._settings, self._home, self._clock = settings, home, clock
        self._target = target = settings.setpoint if commands else None
        self.readings = Readings(settings.values(), settings.max_age_s, clock)
        topics = {each.topic for each in self.readings.values.values()}
        will = Will(target.topic, release_text(target)) if target else None
        self.session = Session(broker, topics, self._arrived, will=will, max_bytes=MAX_BYTES + 1)
        self._sun, self._alarms = Sunlight(home.installation.pv_kva), current_alarms()
        self._news = asyncio.Event()
        self._task: asyncio.Task[None] | None = None
        # What was last sent, where `None` is a release, and on which connection.
        self._sent: tuple[Setpoint | None, int] | None = None

    def connect(self) -> None:
        self._task = self._task or asyncio.create_task(self.session.run())

    async def open(self) -> None:
        self.connect()
        while not self.session.connected.is_set():
            self._alarms.set("device.unreachable", self.session.problem, critical=True)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_LOOK_S):
                    await self.session.connected.wait()
        self._alarms.clear("device.unreachable")

    async def read(self, now_s: float) -> Measurement:
        if self._sent and self._sent[0]:  # A set-point is renewed once for each reading.
            self._sent = None
        await self.gather(now_s, _PATIENCE * self._home.step_s / self._clock.speed)
        return self.measurement(now_s)

    async def gather(self, now_s: float, patience_s: float, sleepers: bool = False) -> None:
        """Waits until all values are fresh. With `sleepers`, also for PV that may be asleep."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(patience_s):
                while (self.readings.faults if sleepers else self._faults)(now_s):
                    self._news.clear()
                    await self._news.wait()

    def measurement(self, now_s: float) -> Measurement:
        if faults := self._faults(now_s):
            raise DeviceError(self.session.problem or _described(faults))
        silent = self.readings.faults(now_s)

        def number(key: str, otherwise: float = 0.0) -> float:
            there = key in self.readings.values and key not in silent
            return self.readings.number(key) if there else otherwise

        phases = range(len(self._home.installation.phases))

        def per_phase(stem: str, total: str) -> tuple[float, ...]:
            return tuple(number(f"meter.{stem}[{k}]", number(total) / len(phases)) for k in phases)

        grid_kw = per_phase("phase_power", "meter.power")
        grid_kvar = per_phase("phase_reactive", "meter.reactive")
        pv_kw, battery_kw = number("pv.power"), number("battery.power")
        load_kw = number("meter.power", sum(grid_kw)) + pv_kw - battery_kw
        own_kvar = number("pv.reactive") + number("battery.reactive")
        if silent and self._settings.meter and load_kw < -_NOISE_KW:  # so it is not asleep
            raise DeviceError(_described(silent))
        if pv_kw < -max(_STANDBY * self._home.installation.pv_kva, _NOISE_KW):
            raise DeviceError(f"the PV gives {pv_kw:.2f} kW: does pv.power need reverse?")
        sun_kw = self._sun.available_kw(pv_kw)
        return Measurement(
            load_kw,
            number("meter.reactive", sum(grid_kvar)) - own_kvar,
            max(number("pv.available", sun_kw), 0.0),
            number("battery.soc"),
            tuple(number(f"meter.voltage[{k}]") / self._settings.nominal_v for k in phases),
            grid_kw,
            grid_kvar,
            battery_kw,
        )

    async def write(self, setpoint: Setpoint, in_fallback: bool) -> None:
        """At most once, and not retained, so that no broker can deliver it late."""
        if target := self._target:
            valid_s = self._settings.revert_steps * self._home.step_s
            text = setpoint_text(target, setpoint, self._clock.now_s(), valid_s)
            await self._send(setpoint, target.topic, text, qos=0)
            self._sun.limit_kw = setpoint.pv_limit_kw if "curtail" in target.controls else math.inf

    async def release(self) -> None:
        """Only once, or it would undo whatever the owner then sets by hand."""
        if target := self._target:
            self._sun.limit_kw = math.inf
            await self._send(None, target.topic, release_text(target), qos=1)

    async def close(self) -> None:
        """The session sends its will as it ends."""
        if task := self._task:
            self._task = None
            task.cancel()
            await asyncio.gather(task, return_exceptions=True)

    async def _send(self, setpoint: Setpoint | None, topic: str, text: str, qos: int) -> None:
        sent = setpoint, self.session.connections if setpoint else 0
        if sent != self._sent:
            self._sent = None
            try:
                await self.session.publish(topic, text, qos=qos)
            except ConnectionError as error:
                raise DeviceError(str(error)) from None
            self._sent = sent

    def _faults(self, now_s: float) -> dict[str, str]:
        """Many PV inverters fall silent for the night."""
        faults = self.readings.faults(now_s)
        if "pv.power" in faults and self._sun.may_be_night and self.session.connected.is_set():
            return {key: cause for key, cause in faults.items() if not key.startswith("pv.")}
        return faults

    def _arrived(self, arrival: Arrival) -> None:
        self.readings.take(arrival)
        self._news.set()


def _described(faults: dict[str, str]) -> str:
    """Each cause once, with the first key that has it."""
    firsts = {cause: key for key, cause in reversed(faults.items())}
    return "; ".join(f"{key}: {cause}" for cause, key in reversed(firsts.items()))
