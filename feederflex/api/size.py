"""Where to place batteries, and how large."""

from collections.abc import Callable, Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any

from feederflex.api import optional_path, scenario_overrides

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
    from feederflex_studies.sizing.arguments import checked_study
    from feederflex_studies.sizing.study import run_sizing

    setup, chosen = checked_study(
        scenario,
        scenario_overrides(overrides, start, days),
        battery_cost=battery_cost,
        costs=list(costs),
        method=method,
        horizon=horizon,
        **options,
    )
    return run_sizing(setup, chosen, optional_path(out), force, resume, progress)
