"""The kinds `mqtt` and `mixed`, through a mosquitto of the test's own."""

import asyncio
import json
import shutil
import socket
import subprocess
import sys
import time
from contextlib import asynccontextmanager

import pytest

from feederflex.api.agent import check_device
from feederflex.api.configs import read_any_config
from feederflex.cli.commands.agent import _describe
from feederflex_agents.device import DeviceError, Measurement, Setpoint
from feederflex_agents.drivers.equipment import Driver
from feederflex_agents.drivers.registry import DEVICES
from feederflex_agents.head_meter import head_household
from feederflex_agents.runtime.home_file import read_home
from feederflex_physics.errors import InputError
from feederflex_protocols.clock import Clock
from feederflex_protocols.files.private import write_file
from tests.agents.drivers.mqtt.homes import DEVICE, NOON, PARTS, agent_file, publishing
from tests.agents.drivers.sunspec.bench import UNITS, Bench
from tests.agents.homes import home
from tests.broker import Mosquitto, program, running, until
from tests.ports import HOST

CONTROL = DEVICE + "shadow = false\n"
RELEASE = {"format": 1, "release": True}
SPEED = 100


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as started:
        yield started


@asynccontextmanager
async def attached(file, clock=None):
    config = read_any_config(file)
    spec = read_home(config, 1, file)[0]
    async with config.device.attach(spec, None, clock or Clock()) as (spec, device):
        try:
            await device.open()
            device.unsupported = spec.household.installation.unsupported
            yield device
        finally:
            await device.close()


def heard(client):
    return [json.loads(each.payload) for each in client.heard]


def assert_noon(measured):
    powers = measured.load_kw, measured.pv_kw, measured.battery_kw, measured.soc
    assert powers == pytest.approx((1.2, 3.0, 0.9, 0.625))
    assert measured.voltage_pu == pytest.approx((1.01, 1.05, 0.99))
    assert measured.grid_kw == pytest.approx((0.3, -1.5, 0.3))


async def test_it_reads_sets_releases_once_and_says_farewell(tmp_path, broker):
    async with broker.client("set") as gateway, running(publishing(gateway, NOON)):
        async with attached(agent_file(tmp_path, broker.toml + CONTROL)) as device:
            assert_noon(await device.read(time.time()))
            for _ in range(2):
                await device.write(Setpoint(1.8), False)
            for _ in range(2):
                await device.release()
                await device.read(time.time())
            await device.write(Setpoint(-1.0), False)
        await until(lambda: len(gateway.heard) >= 4)
    first, release, second, farewell = heard(gateway)
    assert (first["battery"], first["valid_s"], second["battery"]) == (1800, 180, -1000)
    assert first["expires_s"] == pytest.approx(time.time() + 180, abs=60)
    assert release == farewell == RELEASE
    async with broker.client("set") as late:
        await late.publish("set", "0", qos=1)
        await until(lambda: late.heard)
    assert heard(late) == [0]


async def test_shadow_is_the_default_and_publishes_nothing(tmp_path, broker, caplog):
    caplog.set_level("INFO")
    async with broker.client("set") as gateway:
        async with attached(agent_file(tmp_path, broker.toml + DEVICE)) as device:
            await device.write(Setpoint(1.8), False)
            await device.release()
        await gateway.publish("set", "0", qos=1)
        await until(lambda: gateway.heard)
    assert heard(gateway) == [0]
    assert "battery 1.800 kW" in caplog.records[-1].detail


async def read_until(device, clock, fault):
    """The first reading that fails with these words, or with none the first that succeeds."""
    async with asyncio.timeout(30):
        while True:
            try:
                measured = await device.read(clock.now_s())
                if not fault:
                    return measured
            except DeviceError as error:
                if fault and fault in str(error):
                    return None
            await asyncio.sleep(0.01)


async def test_retained_and_stale_topics_and_a_lost_broker_are_named_and_survived(tmp_path, broker):
    clock, messages = Clock(SPEED), {}
    async with broker.client() as gateway, running(publishing(gateway, messages)):
        await gateway.publish("meter", json.dumps(NOON["meter"]), retain=True, qos=1)
        async with attached(agent_file(tmp_path, broker.toml + CONTROL), clock) as device:
            await read_until(device, clock, "meter.voltage[0]: meter: only a retained value")
            messages |= NOON
            assert_noon(await read_until(device, clock, ""))
            del messages["pv"]
            await read_until(device, clock, "pv.power: pv: stale")
            messages |= NOON
            broker.kill()
            await read_until(device, clock, f"the broker at {HOST}:{broker.port}")
            with pytest.raises(DeviceError, match="the broker at"):
                await device.write(Setpoint(1.0), False)
            broker.start()
            assert_noon(await read_until(device, clock, ""))


async def test_pv_that_is_silent_at_night_is_asleep_but_not_while_the_home_exports(
    tmp_path, broker
):
    """Field fault 24."""
    clock, messages = Clock(SPEED), NOON | {"pv": "unavailable"}
    async with (
        broker.client() as gateway,
        running(publishing(gateway, messages)),
        attached(agent_file(tmp_path, broker.toml + DEVICE), clock) as device,
    ):
        await read_until(device, clock, "pv.power: pv: 'unavailable' is not a number")
        messages["meter"] = NOON["meter"] | {"w": [300, 1500, 300]}
        measured = await read_until(device, clock, "")
    assert (measured.load_kw, measured.pv_kw) == pytest.approx((1.2, 0))


async def checked(folder, tables, **options):
    return await asyncio.to_thread(check_device, agent_file(folder, tables, **options))


async def test_check_shows_each_value_doubts_a_sign_and_publishes_nothing(tmp_path, broker, capsys):
    async with broker.client("set") as gateway, running(publishing(gateway, NOON)):
        found = await checked(tmp_path, broker.toml + CONTROL)
        wrong = await checked(tmp_path, broker.toml + CONTROL.replace('"kW"', '"W"'))
        upside = await checked(
            tmp_path, broker.toml + DEVICE.replace('"kW"', '"kW", reverse = true')
        )
        typo = DEVICE.replace('"soc", unit = "%"', '"level", unit = "%"') + "max_age_s = 0.5"
        lacking = await checked(tmp_path, broker.toml + typo)
    assert (found["problem"], found["warnings"], found["reading"]["load_kw"]) == (None, [], 1.2)
    assert "the load comes out negative" in wrong["warnings"][0]
    assert "does pv.power need reverse" in upside["problem"]
    assert "battery.soc: battery: has no 'level', only w, soc" in lacking["problem"]
    assert not gateway.heard
    _describe(json.loads(json.dumps(found, allow_nan=False)))
    assert "battery.power 0.9 battery" in " ".join(capsys.readouterr().out.split())


async def test_a_head_meter_comes_by_mqtt_or_sunspec_and_may_export(tmp_path, broker):
    head = head_household(home().tariff, 60.0)
    async with broker.client() as gateway, running(publishing(gateway, NOON)):
        tables = f'{broker.toml}[device]\nkind = "mqtt"\n{PARTS["meter"]}'
        by_mqtt = await checked(tmp_path, tables, household=head)
        async with attached(tmp_path / "agent.toml") as device:
            for _ in range(5):
                assert (await device.read(time.time())).load_kw == pytest.approx(-0.9)
    async with (bench := Bench()).serving():
        tables = f'[device]\nkind = "sunspec"\nmeter = {{ host = "{HOST}", port = {bench.port} }}'
        by_sunspec = await checked(tmp_path, tables, household=head)
    for found in by_mqtt, by_sunspec:
        assert (found["problem"], found["warnings"]) == (None, [])
        assert found["reading"]["grid_kw"] == [0.3, -1.5, 0.3]


def mixed(bench, **kinds):
    lines = ['[device]\nkind = "mixed"\nshadow = false\n']
    for role, kind in kinds.items():
        unit = f'{role}.host = "{HOST}"\n{role}.port = {bench.port}\n{role}.unit = {UNITS[role]}\n'
        lines.append(
            f'{role}.kind = "{kind}"\n' + {"mqtt": PARTS[role], "sunspec": unit}.get(kind, "")
        )
    return "".join(lines)


class Panels(Driver):
    """Of somebody's own. It knows only its PV."""

    def make_device(self, home):
        return self

    async def read(self, now_s):
        return Measurement(9.0, 9.0, 3.0, 0.0, (), (), ())

    async def open(self, *_):
        pass

    write = close = open


@pytest.mark.parametrize(
    ("meter", "pv", "battery"),
    [("mqtt", "sunspec", "sunspec"), ("sunspec", "mqtt", "mqtt"), ("mqtt", "panels", "sunspec")],
)
async def test_each_part_may_have_a_driver_of_its_own(
    tmp_path, broker, monkeypatch, meter, pv, battery
):
    look_up, bench = DEVICES.look_up, Bench()
    monkeypatch.setattr(
        DEVICES, "look_up", lambda kind: Panels if kind == "panels" else look_up(kind)
    )
    tables = broker.toml + mixed(bench, meter=meter, pv=pv, battery=battery)
    async with bench.serving(), broker.client("set") as gateway, running(publishing(gateway, NOON)):
        found = await checked(tmp_path, tables)
        assert (found["problem"], found["warnings"], found["reading"]["load_kw"]) == (None, [], 1.2)
        async with attached(tmp_path / "agent.toml") as device:
            assert_noon(await device.read(time.time()))
            assert ("curtail" in device.unsupported) == (pv != "sunspec")
            await device.write(Setpoint(1.5, 2.0), False)
            if battery == "mqtt":
                assert (await until(lambda: heard(gateway)))[0]["battery"] == 1500
                assert bench.home.setpoint() is None
            else:
                assert bench.home.setpoint().battery_kw == 1.5
                assert (bench.home.setpoint().pv_limit_kw == 2) == (pv == "sunspec")
            await device.release()
            assert bench.home.setpoint() is None


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('[mqtt]\nhost = "localhost"\n', "", "mqtt: missing"),
        ('"localhost"', '"mqtt://me:hunter2@localhost"', "mqtt.host: should be a host's name"),
        ("[device]", 'password = "hunter2"\n[device]', "mqtt.password: unknown key"),
        ("[device]", 'ca_file = "ca.pem"\n[device]', "ca_file needs tls = true"),
        (', unit = "kW"', "", "device.pv.power.unit: missing"),
        ('"kW"', '"%"', "device.pv.power.unit: should be 'W' or 'kW'"),
        ('"pv"', '"pv/+"', "device.pv.power.topic: .* no [+] or #"),
        (PARTS["pv"], "", "device.pv: the scenario gives home one, but this file does not"),
        (PARTS["meter"], "", "device.meter: missing"),
        ("meter.phase_power", "# ", "device.meter.phase_power: should list 3"),
        ('setpoint.topic = "set"', "", "device.setpoint: missing"),
        ('"set"', '"pv"', "a value is read from it too"),
        ('kind = "mqtt"', 'kind = "mixed"', "meter.kind: should be 'mqtt', 'sunspec' or"),
        (
            'kind = "mqtt"',
            'kind = "mixed"\nmeter.kind = "sunspec"\npv.kind = "mqtt"\nbattery.kind = "mqtt"',
            "device.meter.host: missing",
        ),
    ],
)
def test_a_wrong_table_is_refused_and_no_secret_is_quoted(tmp_path, old, new, cause):
    tables = f'[mqtt]\nhost = "localhost"\n{CONTROL}'
    assert old in tables
    with pytest.raises(InputError, match=f"(?s)agent.toml: .*{cause}") as caught:
        read_home(read_any_config(file := agent_file(tmp_path, tables.replace(old, new))), 1, file)
    assert "hunter2" not in f"{caught.value}{caught.value.__context__}"


def test_it_needs_the_extra(tmp_path, broker, monkeypatch):
    monkeypatch.setitem(sys.modules, "aiomqtt", None)
    with pytest.raises(InputError, match=r"feederflex\[mqtt\]"):
        check_device(agent_file(tmp_path, broker.toml + DEVICE))


def certificate(folder, name):
    options = f"-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN={name}"
    files = f"-keyout {name}.key -out {name}.pem -addext subjectAltName=IP:{HOST}"
    words = program("openssl"), "req", "-x509", *options.split(), *files.split()
    subprocess.run(words, cwd=folder, check=True, capture_output=True)


@pytest.fixture
def guarded(tmp_path):
    """It wants TLS, a client's certificate and a password."""
    for name in "broker", "client":
        certificate(tmp_path, name)
    (users := tmp_path / "users").write_text("home:hunter2\n")
    subprocess.run([program("mosquitto_passwd"), "-U", users], check=True, capture_output=True)
    files = {"cafile": "client.pem", "certfile": "broker.pem", "keyfile": "broker.key"}
    lines = [f"{key} {tmp_path / name}" for key, name in files.items()]
    with Mosquitto(tmp_path, *lines, "require_certificate true", f"password_file {users}") as made:
        write_file(tmp_path / "mqtt.token", b"hunter2\n", 0o600)
        keys = {"password_file": "mqtt.token", "ca_file": "broker.pem"}
        keys |= {"cert_file": "client.pem", "key_file": "client.key"}
        made.table |= {"username": "home", "tls": True} | {k: tmp_path / v for k, v in keys.items()}
        made.toml += 'username = "home"\ntls = true\n'
        made.toml += "".join(f'{key} = "{name}"\n' for key, name in keys.items())
        yield made


async def test_tls_and_passwords_work_and_their_failures_show_no_secret(tmp_path, guarded, caplog):
    caplog.set_level("DEBUG")
    tables = guarded.toml + DEVICE
    async with guarded.client() as gateway, running(publishing(gateway, NOON)):
        assert (await checked(tmp_path, tables))["problem"] is None
    said = [
        await checked(tmp_path, tables.replace('ca_file = "broker', 'ca_file = "client')),
        await checked(tmp_path, tables.replace(HOST, "localhost")),
        await checked(tmp_path, tables.replace('"home"', '"other"')),
    ]
    causes = "certificate verify failed", "not valid for 'localhost'", "refuses this username"
    for found, cause in zip(said, causes, strict=True):
        assert cause in found["problem"]
    shown = f"{said}{caplog.text}{read_any_config(tmp_path / 'agent.toml')!r}{gateway!r}"
    assert "hunter2" not in shown
    shutil.copy(tmp_path / "users", tmp_path / "broker.pem")
    with pytest.raises(InputError, match=r"broker\.pem: not a certificate"):
        await checked(tmp_path, tables)
    (tmp_path / "mqtt.token").chmod(0o644)
    with pytest.raises(InputError, match="chmod 600"):
        await checked(tmp_path, tables)


async def test_a_port_on_which_no_broker_answers_is_named_and_hung_up_on(tmp_path, monkeypatch):
    monkeypatch.setattr("feederflex_protocols.links.mqtt._TIMEOUT_S", 0.1)
    with socket.create_server((HOST, 0)) as mute:
        tables = f'[mqtt]\nhost = "{HOST}"\nport = {mute.getsockname()[1]}\n{DEVICE}'
        assert "no answer in time" in (await checked(tmp_path, tables))["problem"]
        with mute.accept()[0] as caller:
            caller.settimeout(30)
            assert b"MQTT" in b"".join(iter(lambda: caller.recv(1000), b""))
