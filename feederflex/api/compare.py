"""Several modes on one scenario."""

from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any

from feederflex.api import DEFAULT_SCENARIO, Progress, optional_path, scenario_overrides


def compare(
    scenario: str | Path = DEFAULT_SCENARIO,
    *,
    modes: Sequence[str] | None = None,
    start: date | str | None = None,
    days: float | None = None,
    overrides: Mapping[str, Any] | None = None,
    benchmark: bool = True,
    yardstick: bool = True,
    workers: int | None = None,
    out: str | Path | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> dict[str, dict[str, Any]]:
    """Run modes in parallel on the same feeder, weather and loads, and return each one's summary.

    `out` gets a run folder for each mode, the perfect-foresight benchmark and `report.html`.
    Without it, nothing is written and there is no benchmark. `yardstick` is the older name of
    `benchmark`, and either one turns it off.
    """
    from feederflex_studies.compare import run_comparison

    changes = scenario_overrides(overrides, start, days)
    benchmark = benchmark and yardstick
    return run_comparison(
        scenario, changes, modes, benchmark, workers, optional_path(out), force, progress
    )
