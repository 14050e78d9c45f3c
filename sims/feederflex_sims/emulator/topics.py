"""Simulated homes as topics on an MQTT broker, and the agents' tables that lead there.

As with Modbus, the inverters and the meter's totals show the present, under the set-point in
force, while the meter's phases show the last step. Units and signs differ from the agent's own, as
a real gateway's would: watts, percent, and a battery that is positive when it discharges.
"""

import asyncio
import contextlib
import json
import math
from collections.abc import AsyncIterator, Callable, Sequence
from typing import Any, get_args

import msgspec

from feederflex_agents.device import Measurement, Setpoint
from feederflex_agents.drivers.sunspec.settings import NOMINAL_V
from feederflex_agents.household import Household
from feederflex_physics.errors import RunError
from feederflex_physics.installation import Control
from feederflex_protocols.links.broker import Broker
from feederflex_protocols.links.mqtt import Arrival, Session

_LOOK_S = 0.02


def base_topic(home: int) -> str:
    """For a home's place in the feeder, from 0."""
    return f"feederflex/plant/{home + 1}"


class _Message(msgspec.Struct):
    release: bool
    unit: str = "kW"
    expires_s: float = 0.0
    battery: float = 0.0
    pv_limit: float | None = None
    pv_reactive: float = 0.0
    shift: tuple[float, ...] = ()
    battery_reactive: tuple[float, ...] = ()


class PublishedHomes:
    """`complain` takes an event's kind, home and detail."""

    def __init__(
        self,
        homes: Sequence[Household],
        broker: Broker,
        now_s: Callable[[], float],
        complain: Callable[[str, str, str], None],
    ) -> None:
        self._now_s, self._complain = now_s, complain
        self._homes = {
            each.name: (base_topic(k), each.installation) for k, each in enumerate(homes)
        }
        self._places = {f"{base}/setpoint": name for name, (base, _) in self._homes.items()}
        self._session = Session(broker, self._places, self._arrived)
        self._asked: dict[str, tuple[Setpoint, float]] = {}
        self._due: dict[str, str] = {}
        self._news = asyncio.Event()

    @contextlib.asynccontextmanager
    async def serving(self) -> AsyncIterator[None]:
        session = self._session
        tasks = [asyncio.create_task(each) for each in (session.run(), self._publish())]
        try:
            while not session.connected.is_set():
                if session.problem:
                    raise RunError(f"cannot serve the homes over MQTT: {session.problem}")
                await asyncio.sleep(_LOOK_S)
            yield
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    def show(self, home: str, time_s: float, measured: Measurement) -> None:
        """The meter goes last, so that an agent that has it has the rest."""
        (base, own), asked = self._homes[home], self.setpoint(home)
        pv_kw = min(measured.pv_kw, asked.pv_limit_kw if asked else math.inf)
        parts: dict[str, dict[str, Any]] = {}
        if own.inverter:
            parts["pv"] = {"power": 1000 * pv_kw, "available": 1000 * measured.pv_kw}
        if own.battery:
            parts["battery"] = {"power": -1000 * measured.battery_kw, "soc": 100 * measured.soc}
        phases = zip(measured.voltage_pu, measured.grid_kw, measured.grid_kvar, strict=True)
        parts["meter"] = {
            "power": 1000 * (measured.load_kw - pv_kw + measured.battery_kw),
            "reactive": 1000 * measured.load_kvar,
            "phases": [
                {"voltage": NOMINAL_V * pu, "power": 1000 * kw, "reactive": 1000 * kvar}
                for pu, kw, kvar in phases
            ],
        }
        for part, values in parts.items():
            self._due[f"{base}/{part}"] = json.dumps({"time": time_s, **values})
        self._news.set()

    def setpoint(self, home: str) -> Setpoint | None:
        """`None` once it has been released, or has expired."""
        setpoint, expires_s = self._asked.get(home, (None, 0.0))
        return setpoint if self._now_s() < expires_s else None

    async def _publish(self) -> None:
        """What cannot be sent is lost, as a gateway's reading would be."""
        while await self._news.wait():
            self._news.clear()
            due, self._due = self._due, {}
            with contextlib.suppress(ConnectionError):
                for topic, payload in due.items():
                    await self._session.publish(topic, payload)

    def _arrived(self, arrival: Arrival) -> None:
        home = self._places[arrival.topic]
        try:
            sent = msgspec.json.decode(arrival.payload, type=_Message)
            per_kw = {"W": 1000, "kW": 1}[sent.unit]
            lengths = {len(sent.shift), len(sent.battery_reactive)}
            if lengths - {0, len(self._homes[home][1].phases)}:
                raise ValueError
        except (msgspec.DecodeError, ValueError, KeyError):
            self._complain("message.invalid", home, "not a set-point")
            return
        setpoint = Setpoint(
            sent.battery / per_kw,
            math.inf if sent.pv_limit is None else sent.pv_limit / per_kw,
            sent.pv_reactive / per_kw,
            tuple(each / per_kw for each in sent.shift),
            tuple(each / per_kw for each in sent.battery_reactive),
        )
        self._asked[home] = setpoint, 0.0 if sent.release else sent.expires_s


def broker_table(host: str, port: int) -> str:
    return f'[mqtt]\nhost = "{host.strip("[]")}"\nport = {port}\n'


def mqtt_device_table(home: int, household: Household) -> str:
    """For an agent's file. The plant's address and key follow it."""
    own, base = household.installation, base_topic(home)

    def value(part: str, path: str, unit: str, more: str = "") -> str:
        return (
            f'{{ topic = "{base}/{part}", path = "{path}", time = "time", unit = "{unit}"{more} }}'
        )

    def per_phase(name: str, unit: str) -> str:
        values = (value("meter", f"phases.{k}.{name}", unit) for k in range(len(own.phases)))
        return "[\n" + "".join(f"  {each},\n" for each in values) + "]"

    lines = [
        '[device]\nkind = "mqtt"\nshadow = false',
        f"max_age_s = {household.step_s / 2:g}  # so that it waits for each step's values",
        f"meter.power = {value('meter', 'power', 'W')}",
        f"meter.reactive = {value('meter', 'reactive', 'var')}",
        f"meter.voltage = {per_phase('voltage', 'V')}",
        f"meter.phase_power = {per_phase('power', 'W')}",
        f"meter.phase_reactive = {per_phase('reactive', 'var')}",
    ]
    if own.inverter:
        lines += [f"pv.{name} = {value('pv', name, 'W')}" for name in ("power", "available")]
    if own.battery:
        lines.append(f"battery.power = {value('battery', 'power', 'W', ', reverse = true')}")
        lines.append(f"battery.soc = {value('battery', 'soc', '%')}")
    if own.inverter or own.battery:
        controls = json.dumps(get_args(Control))
        lines.append(
            f'setpoint = {{ topic = "{base}/setpoint", unit = "kW", controls = {controls} }}'
        )
    return "\n".join([*lines, "", "[device.plant]", 'use = "clock"', ""])
