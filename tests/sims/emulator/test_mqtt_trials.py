"""Whole trials through a mosquitto of the test's own."""

import asyncio
import json
from contextlib import AsyncExitStack

import numpy as np
import pytest

from feederflex.api.configs import read_any_config
from feederflex.api.deploy import deploy
from feederflex_agents.runtime.home_file import read_home
from feederflex_physics.errors import InputError, RunError
from feederflex_protocols.clock import Clock
from feederflex_protocols.links.broker import Broker
from feederflex_protocols.modes import find_mode
from feederflex_sims.emulator.topics import PublishedHomes, base_topic
from feederflex_sims.launch.agent_group import TrialAgent
from feederflex_sims.launch.inprocess import InProcess
from feederflex_sims.plants.feeder import Plant
from feederflex_sims.scenario.setup import load_setup
from tests.agents.drivers.mqtt.homes import publishing
from tests.broker import Mosquitto, running, until
from tests.ports import HOST
from tests.sims.deployment.rig import STREET, Rig
from tests.sims.runs import read_run, run


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as started:
        yield started


async def test_a_trial_through_the_broker_matches_the_direct_one(tmp_path, broker):
    """In lockstep, so that the machine's load cannot change the result."""
    keys = STREET | {"mode": "distributed", "time.days": 8 / 1440, "coordinator.curtailment": True}
    setup, mode = load_setup("european-lv", keys), find_mode("distributed")
    made = deploy("european-lv", tmp_path / "s", overrides=keys, mqtt=f"{HOST}:{broker.port}")
    specs = [TrialAgent(home.household, setup.known_to_agent(home), mode) for home in setup.homes]
    (direct, direct_control), (plant, control) = (
        (Plant(setup), InProcess(specs, setup.feeder, mode.strategy)) for _ in range(2)
    )
    clock, table = Clock(), read_any_config(tmp_path / "s/plant").mqtt
    homes = PublishedHomes(setup.metered, table, clock.now_s, pytest.fail)
    async with AsyncExitStack() as stack:
        await stack.enter_async_context(homes.serving())
        devices, asked, names = [], [], list(made["homes"])
        for config in (read_any_config(tmp_path / file) for file in made["homes"].values()):
            home = read_home(config, 1, tmp_path)[0].household
            device, _ = await stack.enter_async_context(config.device.reach(home, clock))
            stack.push_async_callback(device.close)
            await device.open()
            devices.append(device)
        for _ in range(setup.steps):
            clock.set(now_s := plant.now_s)
            for name, measured in zip(names, plant.measure(), strict=True):
                homes.show(name, now_s, measured)
            setpoints = control.step(now_s, [await each.read(now_s) for each in devices]).setpoints
            for device, setpoint in zip(devices, setpoints, strict=True):
                await device.write(setpoint, False)
            await until(lambda: list(map(homes.setpoint, names)) == list(setpoints))  # noqa: B023
            through = plant.apply(list(map(homes.setpoint, names)))
            expected = direct.apply(direct_control.step(now_s, direct.measure()).setpoints)
            for got, wanted in zip(through, expected, strict=True):
                assert np.array(got) == pytest.approx(np.array(wanted), abs=1e-6)
            asked += setpoints
        clock.set(now_s + 240)
        assert homes.setpoint(names[0]) is None
    assert any(each.battery_kw for each in asked)
    assert any(each.pv_kvar or each.shift_kw for each in asked)


async def test_a_plant_without_its_broker_says_so(broker):
    broker.kill()
    homes = PublishedHomes([], Broker(**broker.table), Clock().now_s, pytest.fail)
    with pytest.raises(RunError, match=f"the broker at {HOST}:{broker.port}: Connection refused"):
        await homes.serving().__aenter__()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"mqtt": "1883"}, "mqtt: '1883' is not HOST:PORT"),
        ({"mqtt": f"{HOST}:1", "sunspec": 1}, "not both"),
        ({"mqtt": f"{HOST}:1", "real": True}, "for a simulation"),
    ],
)
def test_deploy_refuses(tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        deploy("european-lv", tmp_path, overrides=STREET, **options)


def alarms(rig, name):
    return {each["name"]: each["text"] for each in rig.status(name).get("alarms", ())}


async def wait(condition):
    return await until(condition, 120, 0.1)


@pytest.mark.slow
async def test_a_street_of_processes_matches_the_direct_trial(tmp_path, broker):
    keys = {"mode": "rule", "time.days": 20 / 1440}
    with Rig(tmp_path / "street", 120, keys, mqtt=f"{HOST}:{broker.port}") as rig:
        rig.start(rig.homes[0], *(rig.files[name] for name in rig.homes[1:]))
        await wait(lambda: all(rig.status(name)["age_s"] for name in rig.homes))
        assert rig.start("plant", "--out", tmp_path / "mqtt").wait(120) == 0
    direct = run(tmp_path / "direct", STREET | keys).households
    gaps_kw = (read_run(tmp_path / "mqtt").households.battery_kw - direct.battery_kw).abs()
    assert direct.battery_kw.median() > 0.1
    assert gaps_kw.median() <= 1e-6  # on a busy machine, some steps are missed


@pytest.mark.slow
async def test_processes_survive_or_name_a_restart_a_stale_topic_a_wrong_sign_and_a_kill(
    tmp_path, broker
):
    keys = {"mode": "rule", "time.days": 0.5, "battery.capacity_kwh": 100, "battery.soc": 0.5}
    with Rig(tmp_path / "street", 120, keys, mqtt=f"{HOST}:{broker.port}") as rig:
        sound, stale, wrong = rig.homes[:3]
        for name, old, new in (
            (stale, f'"{base_topic(1)}/battery", path = "soc", time = "time"', '"soc"'),
            (wrong, "setpoint = { ", "setpoint = { reverse = true, "),
        ):
            text = rig.files[name].read_text()
            assert old in text
            rig.files[name].write_text(text.replace(old, new))
        for name in "coordinator", "plant", sound:
            rig.start(name)
        rig.start(stale, rig.files[wrong])
        topics, messages = [f"{base_topic(k)}/setpoint" for k in range(3)], {"soc": 50}
        async with broker.client(*topics) as owner, running(publishing(owner, messages)):

            def is_released(home):
                own = [each for each in owner.heard if each.topic == topics[home]]
                return json.loads(own[-1].payload)["release"] if own else None

            await wait(lambda: is_released(0) is is_released(1) is False)
            await wait(lambda: "opposite" in alarms(rig, wrong).get("device.sign", ""))
            await wait(lambda: is_released(2) and not rig.status(wrong)["healthy"])

            messages.clear()
            await wait(
                lambda: "battery.soc: soc: stale" in alarms(rig, stale).get("meter.lost", "")
            )
            await wait(lambda: is_released(1) and stale in rig.status("coordinator")["home_alarms"])
            messages["soc"] = 50
            await wait(lambda: is_released(1) is False)

            broker.kill()
            await wait(lambda: "the broker at" in alarms(rig, sound).get("meter.lost", ""))
            owner.heard.clear()
            await asyncio.to_thread(broker.start)
            await wait(lambda: is_released(0) is False and not alarms(rig, sound))
            assert all(process.poll() is None for process in rig.processes.values())

            rig.kill(sound)
            await wait(lambda: is_released(0))
        assert rig.stop(stale) == 0
        assert not rig.logged(stale, "device.traceback")
