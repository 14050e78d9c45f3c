"""One mode on one scenario."""

from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Any

from feederflex.api import DEFAULT_SCENARIO, Progress, optional_path, scenario_overrides


def trial(
    scenario: str | Path = DEFAULT_SCENARIO,
    *,
    mode: str | None = None,
    start: date | str | None = None,
    days: float | None = None,
    overrides: Mapping[str, Any] | None = None,
    launch: str = "inprocess",
    workers: int | None = None,
    clock: str = "lockstep",
    speed: float | None = None,
    dashboard: bool | str = False,
    out: str | Path | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Run one mode on a scenario, and return the summary.

    `overrides` maps dotted keys of the scenario to values. Without `out`, nothing is written.
    With `clock="wall"` the agents and the coordinator run as services, at `speed` times real time.
    `dashboard` serves a live view, on the loopback or at `"HOST:PORT"`. It slows a trial in
    lockstep to `speed`, which is then 60 by default.
    `progress` is called after each step with the steps done and the steps in all.
    """
    from feederflex_sims.kinds import load_trial
    from feederflex_sims.trial import run_trial

    setup = load_trial(scenario, scenario_overrides(overrides, start, days, mode))
    return run_trial(
        setup, launch, workers, optional_path(out), force, progress, clock, speed, dashboard
    )
