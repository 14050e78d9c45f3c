"""The simulated plant on the wall clock, as the device of agents that it does not wait for.

At the start of a step it sends each home its sample. At the end it applies the latest set-points
for the whole of that step, so an agent or a command that is later than that has missed it.
"""

import logging
import math
import time
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager
from typing import TYPE_CHECKING, Any

import msgpack
from msgspec import convert
from msgspec.structs import replace

from feederflex_agents.device import IDLE, Measurement, Setpoint
from feederflex_agents.drivers.plant import CALL, METERED, Sample
from feederflex_agents.drivers.sunspec.driver import require_extra
from feederflex_protocols.clock import Clock
from feederflex_protocols.codec import encode
from feederflex_protocols.journal import Event
from feederflex_protocols.keys import KeyPair
from feederflex_protocols.links.broker import Broker
from feederflex_protocols.links.secure import Server
from feederflex_protocols.links.twins import Twins
from feederflex_protocols.messages import HEAD_METER
from feederflex_protocols.modes import find_mode
from feederflex_protocols.service.tally import Tally
from feederflex_sims.emulator.addresses import HOST
from feederflex_sims.emulator.topics import PublishedHomes
from feederflex_sims.fault_injection.faulty import FaultyMeter
from feederflex_sims.fault_injection.plan import FaultPlan
from feederflex_sims.launch.lockstep import Decisions
from feederflex_sims.plants.open import OpenPlant
from feederflex_sims.results.recorder import Recorder
from feederflex_sims.scenario.setup import Setup

if TYPE_CHECKING:
    from feederflex_sims.emulator.home import EmulatedHome

# Like an inverter's revert timer: a set-point that is not written again holds this many steps more.
HOLD_STEPS = 2
_MOST_METERED_KW = 1000  # far beyond any home
_log = logging.getLogger(__name__)


class LivePlant:
    """Make it within a running event loop."""

    def __init__(
        self, setup: Setup, faults: FaultPlan, endpoint: str, keys: KeyPair, speed: float
    ) -> None:
        self._setup, self._plant = setup, OpenPlant(setup)
        self._names = [each.name for each in setup.metered]
        absent = set(setup.non_participants)
        # Of those that have an agent.
        self._phases = {
            each.name: len(each.installation.phases)
            for each in setup.metered
            if each.name not in absent
        }
        self._meters = {name: FaultyMeter(each) for name, each in faults.homes.items()}
        self._coordinated = bool(find_mode(setup.scenario.mode).strategy)
        self.clock, self._run, self._tally = Clock(speed), time.time_ns(), Tally(_log)
        self._step = 0
        self._samples: dict[str, Sample] = {}
        self._writes: dict[str, tuple[int, Setpoint, bool]] = {}
        self._events: list[Event] = []
        self._emulated: dict[str, EmulatedHome] = {}
        self._published: PublishedHomes | None = None
        self.callers: set[str] = set()
        self.server = Server(endpoint, keys, self._complain)
        self.server.twins = Twins((HOLD_STEPS + 1) * setup.feeder.step_s / speed)

    @asynccontextmanager
    async def serving_sunspec(self, port: int | None) -> AsyncIterator[None]:
        """With a port, the homes are also SunSpec devices, whose controls come first when on."""
        if port is None:
            yield
            return
        require_extra()
        from feederflex_sims.emulator.home import EmulatedHome
        from feederflex_sims.emulator.server import serving

        for home in self._setup.metered:
            self._emulated[home.name] = EmulatedHome(home, self.clock.now_s)
        async with serving(self._emulated, HOST, port):
            yield

    @asynccontextmanager
    async def serving_mqtt(self, broker: Broker | None) -> AsyncIterator[None]:
        """With a broker, the homes are also its topics, whose set-points come first."""
        if broker is None:
            yield
            return
        self._published = PublishedHomes(
            self._setup.metered, broker, self.clock.now_s, self._complain
        )
        async with self._published.serving():
            yield

    async def listen(self) -> None:
        while True:
            for name, data in await self.server.receive():
                if name not in self._phases:
                    self._complain("join.unknown-household", "", name)
                elif data == CALL:
                    self.callers.add(name)
                    self._send(name)
                else:
                    self._take_write(name, data)

    async def play(self, recorder: Recorder, on_step: Callable[[int], object]) -> None:
        """`on_step` is told how many steps are done, before the first and after each."""
        setup, plant, clock = self._setup, self._plant, self.clock
        measurements = plant.measure()
        clock.set(setup.start_s)
        for self._step in range(setup.steps):
            on_step(self._step)
            start_s = plant.now_s
            for name, true in zip(self._names, measurements, strict=True):
                shown = meter.read(start_s, true) if (meter := self._meters.get(name)) else true
                if emulated := self._emulated.get(name):
                    emulated.show(shown)
                self._samples[name] = Sample(self._run, start_s, clock.speed, start_s, shown)
                self._send(name)
            await clock.sleep_until(start_s + setup.feeder.step_s)
            decisions = self._decisions(start_s)
            recorder.add(plant.apply(decisions.setpoints), decisions)
            if recorder.block_is_full:
                recorder.flush()
            if self._step + 1 < setup.steps:
                measurements = plant.measure()
        on_step(setup.steps)

    def status(self) -> Mapping[str, Any]:
        return {
            "time_s": self._plant.now_s,
            "step": self._step,
            "steps": self._setup.steps,
            "households": len(self._setup.homes),
            "present": sum(
                at >= self._step - HOLD_STEPS
                for name, (at, _, _) in self._writes.items()
                if name != HEAD_METER
            ),
            "events": dict(self._tally.counts),
        }

    def _send(self, name: str) -> None:
        if sample := self._samples.get(name):
            if self._published:
                self._published.show(name, sample.step_start_s, sample.measured)
            self.server.send(name, encode(replace(sample, now_s=self.clock.now_s())))

    def _take_write(self, name: str, data: bytes) -> None:
        try:
            if isinstance(sent := msgpack.unpackb(data), dict):
                self._take_reading(name, convert(sent.get(METERED), Measurement))
                return
            setpoint, in_fallback = convert(sent, tuple[Setpoint, bool])
            if {len(setpoint.shift_kw), len(setpoint.battery_kvar)} - {0, self._phases[name]}:
                raise ValueError
        except (ValueError, TypeError):
            self._complain("message.invalid", name, "not a set-point")
        else:
            self._writes[name] = self._step, setpoint, in_fallback

    def _take_reading(self, name: str, metered: Measurement) -> None:
        powers = [metered.load_kw, metered.load_kvar, metered.pv_kw, metered.battery_kw]
        powers += *metered.grid_kw, *metered.grid_kvar
        whole = len(metered.grid_kw) == len(metered.grid_kvar) == self._phases[name]
        if name == HEAD_METER:  # It shows what the homes draw, and draws nothing itself.
            return
        if whole and 0 <= metered.soc <= 1 and all(abs(x) < _MOST_METERED_KW for x in powers):
            self._plant.meter(name, metered)
        else:
            self._complain("message.invalid", name, "an implausible reading")

    def _decisions(self, start_s: float) -> Decisions:
        setpoints, in_fallback, missed = [], [], 0
        for name in self._setup.network.households:
            if name not in self._phases:
                setpoints.append(IDLE)
                in_fallback.append(False)
                continue
            written, setpoint, flag = self._writes.get(name, (-math.inf, IDLE, False))
            held = written >= self._step - HOLD_STEPS
            by_modbus = self._emulated[name].setpoint() if self._emulated else None
            by_mqtt = self._published.setpoint(name) if self._published else None
            setpoints.append(by_modbus or by_mqtt or (setpoint if held else IDLE))
            in_fallback.append(flag if held else self._coordinated)
            missed += written < self._step
        events, self._events = self._events, []
        if missed:
            events.append(Event(start_s, "step.missed", "", f"by {missed} agents"))
        return Decisions(setpoints, in_fallback, events)

    def _complain(self, kind: str, household: str, detail: str) -> None:
        if self._tally.add(event := Event(self._plant.now_s, kind, household, detail)):
            self._events.append(event)
