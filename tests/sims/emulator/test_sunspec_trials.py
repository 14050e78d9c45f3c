"""Agents and whole trials through Modbus."""

import asyncio
import json
import sys
import tomllib
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from feederflex.api.agent import check_device
from feederflex.api.configs import read_any_config
from feederflex.cli.commands.agent import _describe
from feederflex_agents.device import IDLE
from feederflex_agents.drivers.sunspec.device import SunSpecDevice
from feederflex_agents.drivers.sunspec.settings import SunSpecSettings
from feederflex_agents.runtime.main import serve_agent
from feederflex_agents.spec import without_controls
from feederflex_physics.errors import InputError
from feederflex_protocols.modes import find_mode
from feederflex_protocols.service.key_ring import read_allowed, read_keys
from feederflex_sims.deployment.deploy import Address, write_services
from feederflex_sims.emulator.addresses import ROLES, address_of
from feederflex_sims.emulator.home import EmulatedHome
from feederflex_sims.emulator.server import serving
from feederflex_sims.fault_injection.plan import plan_faults
from feederflex_sims.launch.agent_group import TrialAgent
from feederflex_sims.launch.inprocess import InProcess
from feederflex_sims.launch.wall import run_on_wall_clock
from feederflex_sims.plants.feeder import Plant
from feederflex_sims.plants.home import HOME_COLUMNS
from feederflex_sims.plants.live import LivePlant
from feederflex_sims.results.folder import RunFolder
from feederflex_sims.results.recorder import Recorder
from feederflex_sims.scenario.setup import load_setup
from tests.agents.drivers.sunspec.bench import NOON, Bench
from tests.agents.drivers.sunspec.older_home import OlderHome
from tests.ports import HOST, free_port
from tests.sims.deployment.rig import STREET
from tests.sims.runs import read_run, run

BATTERY = HOME_COLUMNS.index("battery_kw")


def street(mode, steps, **changes):
    return load_setup("european-lv", STREET | {"mode": mode, "time.days": steps / 1440} | changes)


async def play(setup, between):
    """In lockstep, so that the machine's load cannot change the result."""
    mode, plant, records = find_mode(setup.scenario.mode), Plant(setup), []
    specs = [TrialAgent(home.household, setup.known_to_agent(home), mode) for home in setup.homes]
    control = InProcess(
        [without_controls(spec, ("shift",)) for spec in specs], setup.feeder, mode.strategy
    )
    for _ in range(setup.steps):
        records.append(plant.apply(await between(plant.now_s, plant.measure(), control)))
    return [np.array(column) for column in zip(*records, strict=True)][:3]


@pytest.mark.parametrize(("mode", "kind"), [("distributed", EmulatedHome), ("rule", OlderHome)])
async def test_a_trial_through_modbus_matches_the_direct_one(mode, kind):
    setup, port = street(mode, 6), free_port()
    homes = [home.household for home in setup.homes]
    emulated = {home.name: kind(home, lambda: 0.0) for home in homes}
    devices = []
    for k, home in enumerate(homes):
        units = {r: {"host": HOST, "port": port, "unit": address_of(port, k, r)[1]} for r in ROLES}
        devices.append(SunSpecDevice(SunSpecSettings(shadow=False, **units), home))

    async def directly(now_s, measurements, control):
        return control.step(now_s, measurements).setpoints

    async def by_modbus(now_s, measurements, control):
        for home, measured in zip(emulated.values(), measurements, strict=True):
            home.show(measured)
        setpoints = await directly(now_s, [await each.read(now_s) for each in devices], control)
        for device, setpoint in zip(devices, setpoints, strict=True):
            await device.write(setpoint, False)
        return [home.setpoint() for home in emulated.values()]

    async with serving(emulated, HOST, port):
        await asyncio.gather(*(each.open() for each in devices))
        _, power_kva, voltage_pu = await play(setup, by_modbus)
        await asyncio.gather(*(each.close() for each in devices))
    rows, direct_kva, direct_pu = await play(setup, directly)
    by_column = rows.reshape(-1, len(HOME_COLUMNS)).max(axis=0)
    assert min(by_column[BATTERY], by_column[HOME_COLUMNS.index("support_kvar")]) > 0.1
    # The surplus comes from two readings of 1 W, and the set-point is rounded once more.
    assert abs((power_kva - direct_kva).real).max() <= 1.5e-3
    assert abs((power_kva - direct_kva).imag).max() <= 1.5e-3
    assert abs(voltage_pu - direct_pu).max() <= 0.01 / 230


class Steps(list):
    """A recorder that only keeps what it is given."""

    block_is_full = False

    def add(self, record, _):
        self.append(np.reshape(record.homes, (-1, len(HOME_COLUMNS))))


def deployed(folder, setup, **options):
    return write_services(
        setup, folder, Address(HOST, free_port()), Address(HOST, free_port()), 1.0, **options
    )


def give_device(file, bench, plant_use=None, **changes):
    """As the manual says: the plant's table makes way for the devices."""
    head, _, plant = file.read_text().partition('[device]\nkind = "plant"\n')
    lines = ["[device]", 'kind = "sunspec"']
    for key, value in bench.tables(**changes).items():
        if isinstance(value, dict):
            lines += [f"{key}.{name} = {json.dumps(each)}" for name, each in value.items()]
        else:
            lines.append(f"{key} = {json.dumps(value)}")
    tail = f'[device.plant]\nuse = "{plant_use}"\n{plant}' if plant_use else ""
    file.write_text(head + "\n".join([*lines, tail]))
    return file


async def with_one_agent(setup, deployment, file, enough):
    """The plant plays on the wall clock until `enough` of its steps. Returns the last."""
    config, steps, done = read_any_config(deployment.plant), Steps(), asyncio.Event()
    plant = LivePlant(setup, plan_faults(setup), config.listen, read_keys(config.secret_key), 200)
    plant.server.allow(read_allowed(config.allowed))
    with closing(plant.server):
        async with plant.serving_sunspec(config.sunspec_port), asyncio.TaskGroup() as tasks:
            work = (
                plant.listen(),
                plant.play(steps, lambda _: steps and enough(steps[-1]) and done.set()),
                serve_agent(read_any_config(file)),
            )
            running = [tasks.create_task(each) for each in work]
            await asyncio.wait_for(done.wait(), 60)
            for task in running:
                task.cancel()
    return steps[-1]


@pytest.fixture(scope="module")
def rule():
    return street("rule", 240)


async def test_an_agent_runs_on_the_home_that_the_plant_serves(tmp_path, rule):
    deployment = deployed(tmp_path, rule, sunspec_port=free_port())
    file = list(deployment.homes.values())[1]
    assert tomllib.loads(file.read_text())["device"]["battery"]["unit"] == 6
    rows = await with_one_agent(rule, deployment, file, lambda rows: rows[1, BATTERY])
    assert rows[1, BATTERY] > 0.1
    assert not np.delete(rows[:, BATTERY], 1).any()


async def test_a_home_from_outside_joins_the_simulated_feeder(tmp_path, rule):
    deployment, bench = deployed(tmp_path, rule), Bench(household=rule.homes[0].household)
    file = give_device(next(iter(deployment.homes.values())), bench, "feeder", shadow=False)
    asked = []

    def enough(rows):
        asked.append(bench.home.setpoint() or IDLE)
        return asked[-1].battery_kw and rows[0, BATTERY]

    async with bench.serving():
        rows = await with_one_agent(rule, deployment, file, enough)
    assert rows[0, :5] == pytest.approx([1.2, 3.0, 0, 0.9, 0.625])
    assert asked[-1].battery_kw == pytest.approx(3.0 - 1.2)
    assert bench.home.setpoint() is None


async def test_check_says_what_it_found_and_writes_nothing(tmp_path, rule, capsys):
    bench = Bench(household=rule.homes[0].household)
    file = give_device(next(iter(deployed(tmp_path, rule).homes.values())), bench, shadow=False)
    assert "cannot connect" in (await asyncio.to_thread(check_device, file))["problem"]
    bench.home.pv.put(704, {"VarSetRvrtTms": None, "WMaxLimPctEna": 1})
    bench.home.meter.put(203, {"W": -4000})
    before = bench.registers()
    async with bench.serving():
        found = await asyncio.to_thread(check_device, file)
    assert bench.registers() == before
    assert (found["problem"], found["lacks"], found["reading"]["soc"]) == (
        None,
        ["shift"],
        NOON.soc,
    )
    _describe(json.loads(json.dumps(found, allow_nan=False)))
    shown = capsys.readouterr().out
    for words in (
        "704.VarSet, with no revert timer",
        "cannot transfer",
        "need reverse_active",
        "9 kW",
    ):
        assert words in shown


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("speed = 1.0", "speed = 5.0", "speed: a real device runs at 1, not 5"),
        ("\nbattery.", "\n# ", "device.battery: the scenario gives .* one, but this file does not"),
        ("pv.unit = 2", "pv.unit = 256", r"device\.pv\.unit: "),
        ('"sunspec"', '"modbus"', "device: .*'plant' or 'sunspec'"),
    ],
)
def test_a_wrong_table_is_refused(tmp_path, rule, old, new, cause):
    file = give_device(next(iter(deployed(tmp_path, rule).homes.values())), Bench())
    file.write_text(file.read_text().replace(old, new))
    with pytest.raises(InputError, match=f"agent.toml.*{cause}"):
        check_device(file)


def test_a_real_home_needs_the_extra_and_cannot_read_the_future(tmp_path, rule, monkeypatch):
    homes = [replace(h, household=replace(h.household, forecast="perfect")) for h in rule.homes[:1]]
    files = list(deployed(tmp_path, replace(rule, homes=(*homes, *rule.homes[1:]))).homes.values())
    with pytest.raises(InputError, match="'perfect' reads the future"):
        check_device(give_device(files[0], Bench()))
    monkeypatch.setitem(sys.modules, "pymodbus", None)
    with pytest.raises(InputError, match=r"feederflex\[sunspec\]"):
        check_device(give_device(files[1], Bench()))


@pytest.mark.slow
def test_a_street_of_processes_runs_through_modbus_on_the_wall_clock(tmp_path):
    setup = street("rule", 12)
    recorder = Recorder(setup, RunFolder(tmp_path / "modbus", False), "wall")
    with recorder.closing():
        run_on_wall_clock(setup, plan_faults(setup), 60, 1, recorder, None, sunspec=True)
    direct = run(tmp_path / "direct", STREET | {"time.days": 12 / 1440}, mode="rule")
    gaps_kw = (
        read_run(tmp_path / "modbus").households.battery_kw - direct.households.battery_kw
    ).abs()
    assert direct.households.battery_kw.median() > 0.1
    assert gaps_kw.median() <= 1.5e-3  # on a busy machine, some steps are missed
