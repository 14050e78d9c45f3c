"""An agent as Home Assistant meets it. The test plays that, by its rules for discovery."""

import json
import re
import time
from types import SimpleNamespace

import jinja2
import pytest
import yaml

from feederflex.api.configs import read_any_config
from feederflex.api.status import status
from feederflex_agents.device import Setpoint
from feederflex_agents.directions import Consent
from feederflex_agents.drivers.mqtt.device import MqttDevice
from feederflex_agents.drivers.mqtt.setpoints import release_text, setpoint_text
from feederflex_agents.runtime.home_assistant import identifier
from feederflex_agents.runtime.main import _hello, serve_agent
from feederflex_agents.runtime.opt_out import OptOut
from feederflex_agents.spec import AgentSpec
from feederflex_coordinator.runtime.main import serve_coordinator
from feederflex_physics.installation import Installation
from feederflex_protocols.clock import Clock
from feederflex_protocols.files.private import write_file
from feederflex_protocols.links.mqtt import Arrival
from feederflex_protocols.modes import find_mode
from feederflex_sims.deployment.deploy import Address, write_services
from feederflex_sims.scenario.setup import load_setup
from tests.agents.drivers.mqtt.homes import DEVICE, NOON, agent_file, publishing
from tests.agents.homes import INSTALLATION, home
from tests.broker import Mosquitto, running, until
from tests.ports import HOST, free_port
from tests.sims.deployment.rig import ROOT, STREET

EXAMPLE = ROOT / "examples/home-assistant"


def latest(client, topic):
    return next((each.payload.decode() for each in client.heard[::-1] if each.topic == topic), None)


async def test_the_owner_opts_out_for_good_and_in_again(tmp_path):
    setup = load_setup("european-lv", STREET | {"mode": "distributed", "time.days": 0.1})
    made = write_services(setup, tmp_path, *(Address(HOST, free_port()) for _ in "ab"), 300)
    name, file = next(iter(made.homes.items()))
    own = identifier(name)
    config_topic = f"homeassistant/switch/feederflex_{own}/take_part/config"
    topics = config_topic, "set", f"feederflex/{own}/state", f"feederflex/{own}/availability"

    def switch():
        if (config := latest(hub, config_topic)) and (state := latest(hub, topics[2])):
            template = jinja2.Template(json.loads(config)["value_template"])
            return template.render(value_json=json.loads(state))
        return None

    def is_released():
        return json.loads(latest(hub, "set") or "{}").get("release")

    def coordinator():
        found = status(made.coordinator)
        return name in found.get("members", ()), name in found.get("opted_out", ())

    def agent():
        hub.heard.clear()
        return running(serve_agent(read_any_config(file)))

    with Mosquitto(tmp_path) as broker:
        head = file.read_text().partition("[device]")[0]
        pace = f"[rehearsal]\nreal_s = {time.time()}\nshown_s = {time.time()}\n"
        file.write_text(f"{head}{pace}{broker.toml}[home_assistant]\n{DEVICE}shadow = false\n")
        async with (
            broker.client(*topics) as hub,
            running(publishing(hub, NOON), serve_coordinator(read_any_config(made.coordinator))),
        ):
            async with agent():
                await until(lambda: switch() == "ON" and is_released() is False)
                await until(lambda: coordinator() == (True, False))
                config = json.loads(latest(hub, config_topic))
                await until(lambda: latest(hub, config["availability_topic"]) == "online")
                await hub.publish(topics[3], "offline", qos=1)
                await until(
                    lambda: (
                        [e.payload for e in hub.heard if e.topic == topics[3]][1:]
                        == [b"offline", b"online"]
                    )
                )
                await hub.publish(config["command_topic"], "ON", retain=True, qos=1)
                await hub.publish(config["command_topic"], "OFF", qos=1)
                await until(lambda: switch() == "OFF" and is_released())
                await until(lambda: coordinator() == (False, True))
            await until(lambda: latest(hub, config["availability_topic"]) == "offline")
            (file.parent / "state/state.sqlite").unlink()
            async with agent():
                await until(lambda: switch() and status(file).get("control") == "opted out")
                hub.heard[:] = [each for each in hub.heard if each.topic != config_topic]
                await hub.publish("homeassistant/status", "online")
                assert await until(switch) == "OFF"
                assert b"battery" not in b"".join(e.payload for e in hub.heard if e.topic == "set")
                await hub.publish(config["command_topic"], "ON", qos=1)
                await until(lambda: switch() == "ON" and is_released() is False)
                await until(lambda: coordinator() == (True, False))


def test_any_name_gives_an_identifier_of_its_own_that_discovery_allows():
    names = (
        "LOAD1",
        "Müller",
        "Möller",
        "a/b",
        "a+b",
        "#",
        "東京",
        "head meter",
        "x" * 200,
        "x" * 199,
    )
    found = list(map(identifier, names))
    assert len(set(found)) == len(names)
    assert all(re.fullmatch("[a-z0-9_]{1,47}", each) for each in found)
    assert found[0] == "load1"


def test_a_home_that_waits_for_its_device_still_says_that_it_has_opted_out(tmp_path):
    spec, choice = AgentSpec(home(), None, find_mode("rule")), OptOut(tmp_path)
    consent = Consent("rule", {"rule": spec.mode}, {})
    assert not _hello(spec, consent, choice).opted_out
    choice.choose(out=True)
    assert _hello(spec, consent, choice).opted_out


def test_an_opt_out_that_cannot_be_written_still_holds(tmp_path):
    choice = OptOut(tmp_path / "gone")
    choice.choose(out=True)
    assert choice.stands


@pytest.fixture
def example(tmp_path):
    """The config, and the package's two automations."""
    write_file(tmp_path / "mqtt.token", b"secret", 0o600)
    file = agent_file(tmp_path, (EXAMPLE / "agent-tables.toml").read_text())
    package = yaml.safe_load((EXAMPLE / "feederflex.yaml").read_text())
    return read_any_config(file), *package["automation"]


async def test_the_examples_readings_fit_its_config(example):
    """The device is given the message by hand, and connects to nothing."""
    config, readings, _ = example
    sensors = {"grid_power": "-900", "grid_voltage": "241.5", "pv_power": "3000.0"}
    sensors |= {"battery_power": "-900", "battery_level": "62"}

    def states(entity):
        return sensors[entity.removeprefix("sensor.")]

    states.sensor = SimpleNamespace(grid_power=SimpleNamespace(last_reported=time.time()))
    sent = readings["actions"][0]["data"]
    payload = jinja2.Template(sent["payload"]).render(states=states, as_timestamp=float)
    own = home(installation=Installation((0,), (0,), INSTALLATION.inverter, INSTALLATION.battery))
    assert not config.device.faults(AgentSpec(own, None, find_mode("rule")), 1)
    device = MqttDevice(config.device, config.mqtt, own, Clock(), commands=False)
    device.readings.take(Arrival(sent["topic"], payload.encode(), False))
    measured = device.measurement(time.time())
    found = measured.load_kw, measured.battery_kw, measured.soc, *measured.voltage_pu
    assert found == pytest.approx((1.2, 0.9, 0.62, 1.05))


def test_the_example_obeys_only_a_set_point_that_has_not_expired(example):
    config, _, automation = example
    table, choice = config.device.setpoint, automation["actions"][0]
    assert automation["triggers"][0]["topic"] == table.topic

    def rendered(template, text, now_s=1000):
        trigger = {"platform": "mqtt", "payload_json": json.loads(text)}
        return jinja2.Template(template).render(
            trigger=trigger, now=lambda: now_s, as_timestamp=float
        )

    asked = setpoint_text(table, Setpoint(1.5), 1000, 180)
    cases = (asked, 1000), (asked, 1181), (release_text(table), 1000)
    assert [rendered(choice["if"], *each) for each in cases] == ["True", "False", "False"]
    hold, wait = choice["then"]
    assert rendered(hold["data"]["watts"], asked) == "1500"
    assert rendered(wait["delay"]["seconds"], asked) == "180"
