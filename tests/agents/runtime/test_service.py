"""An agent's process, between a plant and a coordinator that the test plays."""

import asyncio
import math
import signal
import sys
from contextlib import closing

import msgpack
import pytest
from msgspec.structs import replace

from feederflex.api.configs import read_any_config
from feederflex_agents.device import Measurement, Setpoint
from feederflex_agents.drivers.plant import Sample
from feederflex_protocols.clock import Clock
from feederflex_protocols.codec import decode_upstream, encode
from feederflex_protocols.links.secure import Server
from feederflex_protocols.messages import Command, Envelope, Hello, Report, Request, Welcome
from feederflex_protocols.service.key_ring import read_allowed, read_keys
from tests.sims.deployment.rig import STEP_S, Rig

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
SPEED, EPOCH, START_S = 300, 5, 1_465_552_800.0


class World:
    """The home has 6 kW of sun, no load and a full battery, so only curtailment holds a limit."""

    def __init__(self, rig):
        self.rig, self.home, self.clock, self.run = rig, rig.homes[0], Clock(SPEED), 1
        self.clock.set(START_S)
        self.plant, self.coordinator = map(self.serve, ("plant", "coordinator"))
        self.spoil = lambda measured: measured
        self.writes, self.reports, self.hellos, self.answering = [], [], 0, True

    def serve(self, role):
        config = read_any_config(self.rig.files[role])
        server = Server(config.listen, read_keys(config.secret_key), lambda *_: None)
        server.allow(read_allowed(config.allowed))
        return server

    async def send_samples(self):
        while True:
            start_s = self.clock.step_start_s(STEP_S)
            voltage_pu = (1 + start_s % 6000 / 1e5,) * 3
            true = Measurement(0.0, 0.0, 6.0, 1.0, voltage_pu, (-6.0, 0.0, 0.0), (0.0,) * 3)
            if measured := self.spoil(true):
                sample = Sample(self.run, self.clock.now_s(), SPEED, start_s, measured)
                self.plant.send(self.home, encode(sample))
            await self.clock.sleep_until(start_s + STEP_S)

    async def take_writes(self):
        while True:
            for _, data in await self.plant.receive():
                if data:
                    values, fallback = msgpack.unpackb(data)
                    self.writes.append((self.clock.now_s(), Setpoint(*values), fallback))

    async def take_messages(self):
        while True:
            for _, data in await self.coordinator.receive():
                message = decode_upstream(data)
                if isinstance(message, Report):
                    self.reports.append(message)
                elif isinstance(message, Hello) and self.answering:
                    self.hellos, self.alarms = self.hellos + 1, message.alarms
                    self.send(Welcome(EPOCH, 0.0))

    def send(self, message):
        self.coordinator.send(self.home, encode(message))

    def command(self, sequence, kvar, for_s=6000, epoch=EPOCH):
        self.send(Command(epoch, sequence, self.clock.now_s() + for_s, Request(pv_kvar=kvar)))

    async def until(self, condition):
        async with asyncio.timeout(90):
            while not condition():  # noqa: ASYNC110 - it watches another process
                await asyncio.sleep(0.01)

    async def until_logged(self, event, times=1):
        await self.until(lambda: len(self.rig.logged(self.home, event)) >= times)

    async def until_kvar(self, kvar):
        await self.until(lambda: self.writes and self.writes[-1][1].pv_kvar == kvar)

    def restart(self):
        self.rig.kill(self.home)
        self.rig.start(self.home)


@pytest.fixture
async def world(tmp_path):
    with Rig(tmp_path, SPEED, mode="rule") as rig:
        world = World(rig)
        with closing(world.plant), closing(world.coordinator):
            chores = world.send_samples(), world.take_writes(), world.take_messages()
            tasks = [asyncio.create_task(chore) for chore in chores]
            rig.start(world.home)
            await world.until(lambda: world.hellos)
            yield world
            for task in tasks:
                task.cancel()


async def test_a_bad_meter_is_flagged_and_bridged_and_control_goes_on(world):
    """Field fault 11."""
    faults = [
        ("meter.implausible", lambda m: replace(m, voltage_pu=(500.0, 520.0, 500.0))),
        ("meter.implausible", lambda m: replace(m, grid_kw=(math.nan,) * 3)),
        (
            "meter.stuck",
            lambda m: replace(m, voltage_pu=(1.0,) * 3, pv_kw=90 * m.voltage_pu[0] % 5),
        ),
    ]
    for number, (event, spoil) in enumerate(faults, 1):
        earlier = len(world.rig.logged(world.home, event))
        world.spoil = spoil
        await world.until_logged(event, earlier + 1)
        await world.until(lambda: world.reports[-1].bridged)
        world.command(number, number / 10)
        await world.until_kvar(number / 10)
        world.spoil = lambda measured: measured
        await world.until(lambda: not world.reports[-1].bridged)
    assert all(1 <= max(report.voltage_pu) < 1.1 for report in world.reports)


async def test_a_home_that_cannot_see_lets_go_and_tells_the_coordinator_why(world):
    """Field fault 25."""
    world.command(1, 0.1, for_s=1e6)
    for spoil in lambda m: replace(m, soc=math.nan), lambda m: None:
        await world.until_kvar(0.1)
        world.spoil, world.alarms = spoil, ()
        await world.until(lambda: [each.name for each in world.alarms] == ["meter.lost"])
        await world.until_kvar(0.0)
        await world.until(lambda: "own control" in str(world.rig.status(world.home)["problem"]))
        world.spoil = lambda measured: measured
    await world.until(lambda: world.rig.status(world.home)["healthy"])


async def test_expired_replayed_and_old_commands_are_never_obeyed(world):
    """Field faults 13 and 14, and a clock that is set back."""
    world.command(1, 0.1)
    await world.until_kvar(0.1)
    process = world.rig.processes[world.home]
    process.send_signal(signal.SIGSTOP)
    for sequence in range(2, 2002):
        world.command(sequence, 2.0, for_s=STEP_S)
        await asyncio.sleep(0)
    await asyncio.sleep(3 * STEP_S / SPEED)
    process.send_signal(signal.SIGCONT)
    await world.until_logged("command.expired")
    await world.until(lambda: world.command(3000, 0.2) or world.writes[-1][1].pv_kvar == 0.2)

    hellos = world.hellos
    world.restart()
    await world.until(lambda: world.hellos > hellos)
    world.command(1, 2.0)
    world.command(3000, 2.0)
    world.send(Welcome(EPOCH - 1, 0.0))
    world.command(4000, 2.0, epoch=EPOCH - 1)
    world.coordinator.send(world.home, b"\xc1 garbage")
    world.send(Command(EPOCH, 5000, 1e10, Request(pv_kvar=2.0, shift_kw=(1.0, -1.0))))
    await world.until_logged("message.invalid", 2)
    world.command(3001, 0.3)
    await world.until_kvar(0.3)
    assert {setpoint.pv_kvar for _, setpoint, _ in world.writes} <= {0.0, 0.1, 0.2, 0.3}

    world.clock.set(START_S - 3600)
    world.run += 1
    await world.until(lambda: world.reports[-1].time_s < START_S)
    await world.until_kvar(0.0)
    assert world.clock.now_s() < START_S


async def test_a_schedule_of_limits_and_its_default_outlast_silence_and_a_restart(world):
    """Field fault 17. The limits are on each of three phases, and the PV is on one."""
    start_s, limits_kw = world.clock.step_start_s(STEP_S) + 2 * STEP_S, (5.0, 4.0, 3.0, 2.0, 1.0)

    def envelope(sequence, start_s, limits_kw):
        defaults = (9.0,) * 3, (1.5,) * 3
        return Envelope(EPOCH, sequence, start_s, STEP_S, *[(limits_kw,) * 3] * 2, *defaults)

    world.send(envelope(1, start_s, limits_kw))
    world.answering = False
    await world.clock.sleep_until(start_s + 6 * STEP_S)
    world.restart()
    restarted_s = world.clock.now_s() + STEP_S
    await world.until(lambda: world.writes[-1][0] > max(restarted_s, start_s + 12 * STEP_S))

    held_kw = [setpoint.pv_limit_kw for at_s, setpoint, _ in world.writes if at_s > start_s]
    changes = [kw for kw, before in zip(held_kw, [None, *held_kw], strict=False) if kw != before]
    assert changes == [*limits_kw, 1.5]
    world.answering, hellos = True, world.hellos
    await world.until(lambda: world.hellos > hellos)
    world.send(envelope(2, world.clock.now_s(), (4.5,) * 100))
    await world.until(lambda: world.writes[-1][1].pv_limit_kw == 4.5)


async def test_an_agent_says_why_it_is_refused_and_joins_once_its_key_is_added(world):
    world.coordinator.allow({})
    await world.until(lambda: "does not allow" in str(world.rig.status(world.home)["refusal"]))
    assert "does not allow" in world.rig.status(world.home)["problem"]  # field fault 34
    reports = len(world.reports)
    world.coordinator.allow(read_allowed(world.rig.files["coordinator"].with_name("allowed.toml")))
    await world.until(lambda: len(world.reports) > reports)
