"""`trial --clock wall`: deploys a scenario on this machine, and runs it with this process as plant.

The plant's clock starts once every service is up. A crash in the scenario is a real `kill -9`.
"""

import asyncio
import math
import socket
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from feederflex_agents.runtime.store import AgentStore
from feederflex_coordinator.live_view.settings import DashboardTable
from feederflex_coordinator.runtime.config import CoordinatorConfig
from feederflex_coordinator.runtime.trial_log import LogReader
from feederflex_physics.errors import RunError
from feederflex_protocols.journal import Event, Journal
from feederflex_protocols.links.impairment import Outage
from feederflex_protocols.service.config import read_config
from feederflex_protocols.service.key_ring import read_allowed, read_keys
from feederflex_protocols.service.running import run_loop
from feederflex_protocols.service.state_folder import STATE_FILE, read_status
from feederflex_sims.deployment.deploy import Address, Deployment, write_services
from feederflex_sims.fault_injection.faulty import Crashes
from feederflex_sims.fault_injection.plan import FaultPlan
from feederflex_sims.launch.supervisor import Child, Supervisor, label_of
from feederflex_sims.live_view.trial import announce
from feederflex_sims.plants.live import LivePlant
from feederflex_sims.results.recorder import Recorder
from feederflex_sims.scenario.setup import Setup

_START_TIMEOUT_S, _STOP_TIMEOUT_S = 600, 20


class _Service(NamedTuple):
    """The process of one or more agents, or without `names` of the coordinator."""

    names: Sequence[str]
    files: Sequence[Path]
    crashes: Crashes

    def start(self, supervisor: Supervisor) -> Child:
        module = f"feederflex_{'agents' if self.names else 'coordinator'}.runtime.main"
        log = self.files[0].with_name("log")
        return supervisor.start(module, label_of(self.names), *self.files, log=log)


def run_on_wall_clock(
    setup: Setup,
    faults: FaultPlan,
    speed: float,
    workers: int | None,
    recorder: Recorder,
    progress: Callable[[int, int], object] | None,
    dashboard: DashboardTable | None = None,
    sunspec: bool = False,
) -> None:
    """With `sunspec`, the agents reach their homes through Modbus."""
    journal, supervisor = Journal(), Supervisor(_STOP_TIMEOUT_S)
    children: list[Child] = []

    def on_step(done: int) -> None:
        if done < setup.steps:
            supervisor.require_alive()
            for k, service in enumerate(services):
                if service.crashes.restart_due(setup.start_s + done * setup.feeder.step_s):
                    children[k] = service.start(supervisor)
                elif service.crashes.down:
                    supervisor.kill(children[k])
        if progress and done:
            progress(done, setup.steps)

    async def play() -> None:
        keys = read_keys(deployment.folder / "plant/secret.key")
        plant = LivePlant(setup, faults, addresses[1].listen, keys, speed)
        with closing(plant.server):
            plant.server.allow(read_allowed(deployment.folder / "plant/allowed.toml"))
            async with plant.serving_sunspec(modbus_port), asyncio.TaskGroup() as tasks:
                listening = tasks.create_task(plant.listen())
                children.extend(service.start(supervisor) for service in services)
                await _until_up(supervisor, deployment, plant)
                if dashboard:
                    announce(dashboard)
                await plant.play(recorder, on_step)
                listening.cancel()

    # On Windows a process that was just ended may still hold its files.
    temporary = TemporaryDirectory(prefix="feederflex-", ignore_cleanup_errors=True)
    with temporary as folder, ExitStack() as stack:
        *addresses, modbus = _free_addresses()
        modbus_port = modbus.port if sunspec else None
        deployment = write_services(
            setup, Path(folder), addresses[0], addresses[1], speed, modbus_port, dashboard
        )
        services = _services(deployment, faults, workers, journal)
        # These run last to first.
        stack.callback(_collect, setup, deployment, recorder, journal)
        stack.callback(supervisor.close)
        run_loop(play())


def _free_addresses() -> list[Address]:
    """For the coordinator, the plant and Modbus."""
    with ExitStack() as stack:
        taken = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(3)]
        return [Address(*each.getsockname()) for each in taken]


def _services(
    deployment: Deployment, faults: FaultPlan, workers: int | None, journal: Journal
) -> list[_Service]:
    """Only homes that crash at the same times can share a process."""
    services = []
    if deployment.coordinator:
        crashes = faults.control.crashes if faults.control else ()
        services.append(_Service([], [deployment.coordinator], Crashes(crashes, journal)))
    fates: dict[tuple[Outage, ...], list[str]] = {}
    for name in deployment.homes:
        crashes = faults.homes[name].crashes if name in faults.homes else ()
        fates.setdefault(crashes, []).append(name)
    for crashes, names in fates.items():
        for share in np.array_split(np.arange(len(names)), min(workers or len(names), len(names))):
            own = [names[k] for k in share]
            files = [deployment.homes[name] for name in own]
            services.append(_Service(own, files, Crashes(crashes, journal, *own)))
    return services


async def _until_up(supervisor: Supervisor, deployment: Deployment, plant: LivePlant) -> None:
    coordinator = deployment.coordinator and read_config(deployment.coordinator, CoordinatorConfig)
    deadline = time.monotonic() + _START_TIMEOUT_S
    while len(plant.callers) < len(deployment.homes) or (
        coordinator and not read_status(coordinator)["healthy"]
    ):
        supervisor.require_alive()
        if time.monotonic() > deadline:
            raise RunError(f"the services did not start within {_START_TIMEOUT_S} s")
        await asyncio.sleep(0.05)
    await asyncio.sleep(0.2)  # ZeroMQ tries a connection again after 0.1 to 0.2 s


def _collect(setup: Setup, deployment: Deployment, recorder: Recorder, journal: Journal) -> None:
    """The services' events and traffic, from the log and from what the homes had yet to deliver."""
    found: set[Event] = set()
    for name, file in deployment.homes.items():
        if (path := file.parent / "state" / STATE_FILE).exists():
            with closing(AgentStore(path, sys.maxsize)) as store:
                while readings := store.oldest():
                    notes = (note for each in readings for note in each.events)
                    found |= {Event(time_s, kind, name, detail) for time_s, kind, detail in notes}
                    store.delivered(readings[-1].number)
    logged: list[Event] = []
    if (
        deployment.coordinator
        and (path := deployment.coordinator.parent / "state" / STATE_FILE).exists()
    ):
        with LogReader(path) as log:
            logged, traffic = log.events(-math.inf, math.inf), log.traffic()
        recorder.traffic = [traffic.get(each.name, (0, 0)) for each in setup.metered]
    everything = [*journal.take(), *logged, *found.difference(logged)]
    recorder.add_late_events([each for each in everything if each.time_s < setup.end_s])
