"""`trial --clock wall`: deploys a scenario on this machine, and runs it with this process as plant.

The plant's clock starts once every service is up. A crash in the scenario is a real `kill -9`.
"""

import asyncio
import math
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from feederflex_agents.runtime.store import AgentStore
from feederflex_coordinator.live_view.settings import DashboardTable
from feederflex_coordinator.runtime.config import CoordinatorConfig
from feederflex_coordinator.runtime.trial_log import LogReader
from feederflex_physics.errors import RunError
from feederflex_protocols.journal import Event
from feederflex_protocols.links.impairment import Outage, is_out
from feederflex_protocols.service.config import read_config
from feederflex_protocols.service.key_ring import read_allowed, read_keys
from feederflex_protocols.service.running import run_loop
from feederflex_protocols.service.state_folder import STATE_FILE, read_status
from feederflex_sims.deployment.deploy import Address, Deployment, write_services
from feederflex_sims.fault_injection.plan import FaultPlan
from feederflex_sims.launch.supervisor import how_it_ended, start_module
from feederflex_sims.live_view.trial import announce
from feederflex_sims.plants.live import LivePlant
from feederflex_sims.results.recorder import Recorder
from feederflex_sims.scenario.setup import Setup

_START_TIMEOUT_S, _STOP_TIMEOUT_S = 600, 20


class _Child:
    """The process of the coordinator, or of one or more agents."""

    def __init__(
        self, role: str, names: Sequence[str], files: Sequence[Path], crashes: Sequence[Outage]
    ) -> None:
        self._role, self._names, self._files, self._crashes = role, names, files, crashes
        self._log = files[0].with_name("log")
        self._process: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        module = f"feederflex_{'agents' if self._names else 'coordinator'}.runtime.main"
        with self._log.open("wb") as log:
            self._process = start_module(module, *self._files, log=log)

    def require_alive(self) -> None:
        if self._process and (status := self._process.poll()) is not None:
            label = " to ".join(dict.fromkeys([*self._names[:1], *self._names[-1:]]))
            last = self._log.read_text("utf-8", "replace").strip().rpartition("\n")[2]
            cause = f": {last}" if status > 0 else ""
            raise RunError(
                f"the process of {label or 'the coordinator'} {how_it_ended(status)}{cause}"
            )

    def follow_scenario(self, now_s: float) -> list[Event]:
        self.require_alive()
        crashed = is_out(self._crashes, now_s)
        if crashed == (self._process is None):
            return []
        if self._process:
            self._process.kill()
            self._process.wait()
            self._process = None
        else:
            self.start()
        kind = "crash.start" if crashed else "crash.end"
        return [Event(now_s, kind, name, "") for name in self._names or [""]]

    def ask_to_stop(self) -> None:
        if self._process:
            self._process.terminate()

    def close(self) -> None:
        if self._process:
            try:
                self._process.wait(_STOP_TIMEOUT_S)
            except subprocess.TimeoutExpired:
                pass
            finally:
                self._process.kill()
                self._process.wait()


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
    events: list[Event] = []

    def on_step(done: int) -> None:
        if done < setup.steps:
            for child in children:
                events.extend(child.follow_scenario(setup.start_s + done * setup.feeder.step_s))
        if progress and done:
            progress(done, setup.steps)

    async def play() -> None:
        keys = read_keys(deployment.plant.with_name("secret.key"))
        plant = LivePlant(setup, faults, addresses[1].listen, keys, speed)
        with closing(plant.server):
            plant.server.allow(read_allowed(deployment.plant.with_name("allowed.toml")))
            async with plant.serving_sunspec(modbus_port), asyncio.TaskGroup() as tasks:
                listening = tasks.create_task(plant.listen())
                await _start(children, deployment, plant)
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
        children = _children(deployment, faults, workers)
        # These run last to first.
        stack.callback(_collect, setup, deployment, recorder, events)
        for child in children:
            stack.callback(child.close)
        for child in children:
            stack.callback(child.ask_to_stop)
        run_loop(play())


def _free_addresses() -> list[Address]:
    """For the coordinator, the plant and Modbus."""
    with ExitStack() as stack:
        taken = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(3)]
        return [Address(*each.getsockname()) for each in taken]


def _children(deployment: Deployment, faults: FaultPlan, workers: int | None) -> list[_Child]:
    """Only homes that crash at the same times can share a process."""
    children = []
    if deployment.coordinator:
        crashes = faults.control.crashes if faults.control else ()
        children.append(_Child("coordinator", [], [deployment.coordinator], crashes))
    fates: dict[tuple[Outage, ...], list[str]] = {}
    for name in deployment.homes:
        fates.setdefault(faults.homes[name].crashes if name in faults.homes else (), []).append(
            name
        )
    for crashes, names in fates.items():
        for share in np.array_split(np.arange(len(names)), min(workers or len(names), len(names))):
            own = [names[k] for k in share]
            children.append(_Child("agent", own, [deployment.homes[n] for n in own], crashes))
    return children


async def _start(children: Sequence[_Child], deployment: Deployment, plant: LivePlant) -> None:
    for child in children:
        child.start()
    coordinator = deployment.coordinator and read_config(deployment.coordinator, CoordinatorConfig)
    deadline = time.monotonic() + _START_TIMEOUT_S
    while len(plant.callers) < len(deployment.homes) or (
        coordinator and not read_status(coordinator)["healthy"]
    ):
        for child in children:
            child.require_alive()
        if time.monotonic() > deadline:
            raise RunError(f"the services did not start within {_START_TIMEOUT_S} s")
        await asyncio.sleep(0.05)
    await asyncio.sleep(0.2)  # ZeroMQ tries a connection again after 0.1 to 0.2 s


def _collect(setup: Setup, deployment: Deployment, recorder: Recorder, events: list[Event]) -> None:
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
    everything = [*events, *logged, *found.difference(logged)]
    recorder.add_late_events([each for each in everything if each.time_s < setup.end_s])
