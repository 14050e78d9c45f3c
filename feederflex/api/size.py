"""Where to place batteries, and how large."""

from collections.abc import Callable, Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any

from feederflex.api import scenario_overrides
from feederflex_physics.errors import InputError

SIZING_SCENARIO = "cigre-lv-sizing"


def size(
    scenario: str | Path = SIZING_SCENARIO,
    *,
    battery_cost: float | None = None,
    costs: Sequence[float] = (),
    method: str | None = None,
    horizon: int | None = None,
    start: date | str | None = None,
    days: float | None = None,
    overrides: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    force: bool = False,
    resume: bool = False,
    progress: Callable[[dict[str, Any]], object] | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Find the battery capacity at each bus that gives the feeder the least total cost.

    `options` are the command's other flags, such as `update=12` or `buses=["R15", "R18"]`.
    Without `out`, nothing is written. `progress` is called with a dict of `stage`, `done` and
    `total`, which after each iteration also has the bounds, the gaps and `seconds_left`.
    """
    from feederflex_sims.faults import checked_options
    from feederflex_sims.scenario.setup import load_setup
    from feederflex_sims.studies.sizing.settings import EVERY_HOME, SizingOptions
    from feederflex_sims.studies.sizing.study import run_sizing

    options |= {"battery_cost": battery_cost, "costs": list(costs)}
    options |= {"method": method, "horizon": horizon}
    given = {name: value for name, value in options.items() if value is not None}
    chosen = checked_options(SizingOptions, given)
    changes = scenario_overrides(overrides, start, days)
    if "battery.homes" in changes:
        raise InputError("battery.homes: the study chooses them; --buses gives the candidates")
    setup = load_setup(scenario, changes | EVERY_HOME)
    return run_sizing(setup, chosen, None if out is None else Path(out), force, resume, progress)
