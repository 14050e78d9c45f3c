"""Starts agents from their files. As a program, it is a child of `trial --clock wall`."""

import asyncio
import hashlib
import sys
from collections.abc import Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from feederflex_agents.device import Device, DeviceError
from feederflex_agents.drivers.check import suited, sunspec_device, without_controls
from feederflex_agents.drivers.plant import BesidePlant, PlantDevice
from feederflex_agents.runtime.service import AgentService
from feederflex_agents.runtime.store import AgentStore
from feederflex_physics.errors import RunError
from feederflex_protocols.clock import Clock
from feederflex_protocols.files.packing import pack
from feederflex_protocols.files.records import read_data
from feederflex_protocols.keys import KeyPair
from feederflex_protocols.links.secure import Client
from feederflex_protocols.service.config import (
    AgentConfig,
    PlantDeviceTable,
    SunSpecTable,
    checked_speed,
    read_config_as,
)
from feederflex_protocols.service.key_ring import read_keys
from feederflex_protocols.service.process import die_with
from feederflex_protocols.service.running import run_until_stopped
from feederflex_protocols.service.state_folder import STATE_FILE, holding, publish_status
from feederflex_sims.launch.agent_group import AgentSpec


def run_agents(paths: Sequence[Path], speed: float | None = None) -> None:
    """Several share a process only to spare a simulation's memory."""
    speed = checked_speed(speed)
    configs = [read_config_as(AgentConfig, path) for path in paths]

    async def serve_all() -> None:
        async with asyncio.TaskGroup() as tasks:
            for config, path in zip(configs, paths, strict=True):
                tasks.create_task(serve_agent(config, speed, path))

    run_until_stopped(serve_all())


async def serve_agent(
    config: AgentConfig, speed: float | None = None, path: Path = Path("agent.toml")
) -> None:
    """`path` is the file that errors name."""
    spec, keys = read_data(config.data, AgentSpec), read_keys(config.secret_key)
    home, clock, peer = spec.household, Clock(speed or config.speed), config.coordinator
    sunspec, about = None, {}
    if isinstance(table := config.device, SunSpecTable):
        spec = suited(spec, table, clock.speed, path)
        sunspec = sunspec_device(table, home)
        about = {"shadow": table.shadow}
    with holding(config, home.name), ExitStack() as stack:
        store = AgentStore(config.state / STATE_FILE, config.max_readings)
        stack.enter_context(closing(store))
        link = None
        if peer and spec.mode.strategy:
            link = stack.enter_context(closing(Client(peer.address, peer.key, keys)))
        service = None

        def status() -> dict[str, Any]:
            waiting = {"household": home.name, "control": "waiting for the device"}
            return {**(service.status() if service else waiting), **about}

        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(publish_status(config, status, home.step_s / clock.speed))
            if sunspec:  # the core is made for what the device turns out to be able to do
                stack.callback(sunspec.hang_up)
                try:
                    await sunspec.open()
                except DeviceError as error:
                    raise RunError(str(error)) from None
                spec = without_controls(spec, sunspec.unsupported)
            _forget_plan_if_changed(store, spec)
            device = _device(config.device, sunspec, home.step_s, keys, clock)
            service = AgentService(
                spec.make_core, device, link, store, clock, config.share_readings
            )
            await service.run()


def _device(
    table: PlantDeviceTable | SunSpecTable,
    sunspec: Device | None,
    step_s: float,
    keys: KeyPair,
    clock: Clock,
) -> Device:
    if isinstance(table, PlantDeviceTable):
        return PlantDevice(Client(table.address, table.key, keys), clock, step_s)
    assert sunspec
    if (plant := table.plant) is None:
        return sunspec
    link = Client(plant.address, plant.key, keys)
    return BesidePlant(sunspec, link, clock, step_s, feeder=plant.use == "feeder")


def _forget_plan_if_changed(store: AgentStore, spec: AgentSpec) -> None:
    """A plan is for one battery, tariff and policy, and limits are for one mode and device."""
    terms = spec.mode, spec.household.installation.unsupported
    for part, basis in ("plan", (spec.household, spec.mode)), ("membership", terms):
        digest = hashlib.sha256(pack(basis)).digest()
        if store.recall(f"basis.{part}") != digest:
            store.keep(f"basis.{part}", digest)
            store.keep(f"core.{part}", None)


if __name__ == "__main__":
    die_with(int(sys.argv[1]))
    run_agents([Path(each) for each in sys.argv[2:]])
