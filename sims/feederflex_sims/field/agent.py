"""Starts agents from their files. As a program, it is a child of `trial --clock wall`."""

import asyncio
import hashlib
import sys
from collections.abc import Sequence
from contextlib import ExitStack, closing
from pathlib import Path

from feederflex_agents.device import Device
from feederflex_agents.household import Household
from feederflex_agents.plant_device import PlantDevice
from feederflex_agents.service import AgentService
from feederflex_agents.store import AgentStore
from feederflex_protocols.clock import Clock
from feederflex_protocols.keys import KeyPair
from feederflex_protocols.secure import Client
from feederflex_sims.field.config import AgentConfig, checked_speed, read_config_as, read_keys
from feederflex_sims.field.data_files import read_data
from feederflex_sims.field.running import STATE_FILE, holding, publish_status, run_until_stopped
from feederflex_sims.launch.agent_group import AgentSpec
from feederflex_sims.launch.child import die_with
from feederflex_sims.launch.pipe import pack


def run_agents(paths: Sequence[Path], speed: float | None = None) -> None:
    """Several share a process only to spare a simulation's memory."""
    speed = checked_speed(speed)
    configs = [read_config_as(AgentConfig, path) for path in paths]

    async def serve_all() -> None:
        async with asyncio.TaskGroup() as tasks:
            for config in configs:
                tasks.create_task(serve_agent(config, speed))

    run_until_stopped(serve_all())


async def serve_agent(config: AgentConfig, speed: float | None = None) -> None:
    spec, keys = read_data(config.data, AgentSpec), read_keys(config.secret_key)
    home, clock, peer = spec.household, Clock(speed or config.speed), config.coordinator
    with holding(config, home.name), ExitStack() as stack:
        store = AgentStore(config.state / STATE_FILE, config.max_readings)
        stack.enter_context(closing(store))
        _forget_plan_if_changed(store, spec)
        link = None
        if peer and spec.mode.strategy:
            link = stack.enter_context(closing(Client(peer.address, peer.key, keys)))
        device = _device(config, home, keys, clock)
        service = AgentService(spec.make_core, device, link, store, clock, config.share_readings)
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(service.run())
            tasks.create_task(publish_status(config, service.status, home.step_s / clock.speed))


def _device(config: AgentConfig, home: Household, keys: KeyPair, clock: Clock) -> Device:
    return PlantDevice(Client(config.device.address, config.device.key, keys), clock, home.step_s)


def _forget_plan_if_changed(store: AgentStore, spec: AgentSpec) -> None:
    """A plan is for one battery, tariff and policy, and limits are for one mode."""
    for part, basis in ("plan", (spec.household, spec.mode)), ("membership", spec.mode):
        digest = hashlib.sha256(pack(basis)).digest()
        if store.recall(f"basis.{part}") != digest:
            store.keep(f"basis.{part}", digest)
            store.keep(f"core.{part}", None)


if __name__ == "__main__":
    die_with(int(sys.argv[1]))
    run_agents([Path(each) for each in sys.argv[2:]])
