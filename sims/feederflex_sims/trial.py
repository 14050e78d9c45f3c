"""Runs one mode of one scenario against the simulated plant."""

from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from feederflex_agents.spec import AgentSpec
from feederflex_coordinator.live_view.settings import chosen_dashboard
from feederflex_physics.errors import InputError
from feederflex_protocols.modes import find_mode
from feederflex_protocols.service.config import checked_speed
from feederflex_sims.fault_injection.plan import FaultPlan, plan_faults
from feederflex_sims.interrupts import uninterrupted
from feederflex_sims.kinds import open_plant
from feederflex_sims.launch.agent_group import TrialAgent
from feederflex_sims.launch.inprocess import InProcess
from feederflex_sims.launch.lockstep import Launcher
from feederflex_sims.launch.participants import SomeHomes, agent_specs
from feederflex_sims.launch.processes import Processes
from feederflex_sims.launch.wall import run_on_wall_clock
from feederflex_sims.live_view.lockstep import watching
from feederflex_sims.live_view.trial import require_watchable
from feederflex_sims.pace import Pace, Progress
from feederflex_sims.results.folder import RunFolder
from feederflex_sims.results.recorder import Recorder
from feederflex_sims.scenario.setup import BaseSetup, Setup

LAUNCHERS = ("inprocess", "processes")
CLOCKS = ("lockstep", "wall")


def run_trial(
    setup: BaseSetup,
    launch: str = "inprocess",
    workers: int | None = None,
    out: Path | None = None,
    force: bool = False,
    progress: Progress | None = None,
    clock: str = "lockstep",
    speed: float | None = None,
    dashboard: bool | str = False,
) -> dict[str, Any]:
    """Returns the summary. However it ends, no process is left and `out` is readable."""
    if launch not in LAUNCHERS:
        raise InputError(f"launch: {launch!r} is not one of {', '.join(LAUNCHERS)}")
    if clock not in CLOCKS:
        raise InputError(f"clock: {clock!r} is not one of {', '.join(CLOCKS)}")
    on_wall = _feeder(setup, "clock", "which runs only in lockstep") if clock == "wall" else None
    if speed is not None and clock != "wall" and not dashboard:
        raise InputError("speed: goes with the clock 'wall', or with the dashboard")
    if workers is not None and (workers < 1 or (launch, clock) == ("inprocess", "lockstep")):
        raise InputError("workers: should be 1 or more, and goes with the launcher 'processes'")
    speed, faults = checked_speed(speed), plan_faults(setup)
    if view := chosen_dashboard(dashboard):
        watched = _feeder(setup, "dashboard", "and the view shows only feeders")
        require_watchable(watched, view, clock == "wall")
    folder = RunFolder(out, force) if out else None
    recorder = Recorder(setup, folder, launch if clock == "lockstep" else clock)
    progress = Pace(f"mode {setup.scenario.mode}, with {setup.steps:,} steps,", progress)
    if on_wall:
        progress.expect(setup.steps * setup.feeder.step_s / (speed or 1.0), "on the wall clock")
    # The matrices are too small to gain from threads, and one thread always sums in one order.
    with threadpool_limits(1), recorder.closing() as summary:
        if on_wall:
            run_on_wall_clock(on_wall, faults, speed or 1.0, workers, recorder, progress, view)
        else:
            with ExitStack() as stack:
                launcher = stack.enter_context(closing(_launcher(setup, faults, launch, workers)))
                if view:
                    launcher = stack.enter_context(watching(launcher, watched, view, speed))
                _run_steps(setup, launcher, recorder, progress)
    return summary


def _feeder(setup: BaseSetup, option: str, reason: str) -> Setup:
    if not isinstance(setup, Setup):
        raise InputError(f"{option}: {setup.name} is an island, {reason}")
    return setup


def _launcher(setup: BaseSetup, faults: FaultPlan, launch: str, workers: int | None) -> Launcher:
    mode = find_mode(setup.scenario.mode)
    if isinstance(setup, Setup):
        specs = agent_specs(setup)
    else:
        units = enumerate(setup.homes)
        specs = {
            k: AgentSpec(unit.household, setup.known_to_agent(unit), mode) for k, unit in units
        }
    agents = [
        TrialAgent(spec.household, spec.known, spec.mode, faults.homes.get(spec.household.name))
        for spec in specs.values()
    ]
    launcher: Launcher
    if launch == "processes" and agents:
        launcher = Processes(agents, setup.feeder, mode.strategy, workers, faults.control)
    else:
        launcher = InProcess(agents, setup.feeder, mode.strategy, faults.control)
    places, homes = list(specs), len(setup.homes)
    return launcher if places == list(range(homes)) else SomeHomes(launcher, places, homes)


def _run_steps(
    setup: BaseSetup, launcher: Launcher, recorder: Recorder, progress: Progress
) -> None:
    plant = open_plant(setup)
    try:
        for step in range(setup.steps):
            decisions = launcher.step(plant.now_s, plant.measure())
            recorder.add(plant.apply(decisions.setpoints), decisions)
            if recorder.block_is_full:
                recorder.traffic = launcher.traffic()
                with uninterrupted():
                    recorder.flush()
            progress(step + 1, setup.steps)
    finally:
        recorder.traffic = launcher.traffic()
