"""The commands as functions. Each returns what its command prints with `--json`.

They import their work when called, so that `import feederflex` and `--help` stay quick.
"""

from collections.abc import Callable, Mapping
from datetime import date
from pathlib import Path
from typing import Any

DEFAULT_SCENARIO = "european-lv"


def trial(
    scenario: str | Path = DEFAULT_SCENARIO,
    *,
    mode: str | None = None,
    start: date | str | None = None,
    days: float | None = None,
    overrides: Mapping[str, Any] | None = None,
    launch: str = "inprocess",
    workers: int | None = None,
    out: str | Path | None = None,
    force: bool = False,
    progress: Callable[[int, int], object] | None = None,
) -> dict[str, Any]:
    """Run one mode on a scenario, and return the summary.

    `overrides` maps dotted keys of the scenario to values. Without `out`, nothing is written.
    `progress` is called after each step with the steps done and the steps in all.
    """
    from feederflex_sims.scenario.setup import load_setup
    from feederflex_sims.trial import run_trial

    setup = load_setup(scenario, scenario_overrides(overrides, start, days, mode))
    return run_trial(setup, launch, workers, None if out is None else Path(out), force, progress)


def plan(
    file: str | Path,
    *,
    capacity_kwh: float,
    power_kw: float,
    soc: float | None = None,
    soc_min: float = 0.0,
    soc_target: float = 0.0,
    efficiency: float = 0.95,
    wear_cost: float = 0.0,
    critical: str | None = None,
    battery_export: bool = True,
    curtailment: bool = False,
    timezone: str | None = None,
) -> dict[str, Any]:
    """The cheapest plan for one battery, over a CSV table of load, PV and prices.

    `soc` is the state of charge at the start, by default `soc_min`. With `critical`, such as
    `"11:00-15:00"`, the plan holds the lowest feasible feed-in limit in those hours.
    """
    from feederflex_sims.studies.plan import plan_from_file

    return plan_from_file(
        Path(file),
        capacity_kwh=capacity_kwh,
        power_kw=power_kw,
        soc=soc,
        soc_min=soc_min,
        soc_target=soc_target,
        efficiency=efficiency,
        wear_cost=wear_cost,
        critical=critical,
        battery_export=battery_export,
        curtailment=curtailment,
        timezone=timezone,
    )


def powerflow(
    feeder: str | Path = DEFAULT_SCENARIO, *, load_kw: float = 1.0, load_kvar: float = 0.0
) -> dict[str, Any]:
    """The voltages of a feeder with the same load at every household."""
    from feederflex_sims.studies.powerflow import uniform_power_flow

    return uniform_power_flow(str(feeder), load_kw, load_kvar)


def init(
    file: str | Path = "scenario.toml", *, like: str = DEFAULT_SCENARIO, force: bool = False
) -> dict[str, Any]:
    """Write a commented copy of the bundled scenario `like`."""
    from feederflex_sims.scenario.reading import write_example

    write_example(Path(file), like, force)
    return {"scenario": str(file)}


def scenario_overrides(
    overrides: Mapping[str, Any] | None,
    start: date | str | None,
    days: float | None,
    mode: str | None = None,
) -> dict[str, Any]:
    named = {"mode": mode, "time.start": start, "time.days": days}
    return {
        **(overrides or {}),
        **{key: value for key, value in named.items() if value is not None},
    }
