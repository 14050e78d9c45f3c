"""A trial at every point of a grid."""

from collections.abc import Iterable, Mapping
from datetime import date
from pathlib import Path
from typing import Any

from feederflex.api import DEFAULT_SCENARIO, Progress, optional_path, scenario_overrides


def sweep(
    scenario: str | Path = DEFAULT_SCENARIO,
    *,
    job: str = "trial",
    vary: Mapping[str, Iterable[Any]] | None = None,
    modes: Iterable[str] | None = None,
    seeds: Iterable[int] | None = None,
    start: date | str | None = None,
    days: float | None = None,
    overrides: Mapping[str, Any] | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    out: str | Path | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Run a trial for each combination of `modes`, the values in `vary`, and `seeds`, on Dask.

    `vary` maps dotted keys of the scenario to their values. The result's `rows` are the table.
    With `job="size"` each point is a sizing study, whose options are keys such as `size.horizon`.
    With `out`, a sweep that was interrupted resumes. A script must make this call under
    `if __name__ == "__main__":`, unless it gives a `scheduler`.
    """
    from feederflex_studies.jobs.grid import grid_axes
    from feederflex_studies.jobs.job import find_job
    from feederflex_studies.sweep import run_sweep

    return run_sweep(
        scenario,
        scenario_overrides(overrides, start, days),
        grid_axes(modes, vary, seeds),
        find_job(job),
        scheduler=scheduler,
        workers=workers,
        out=optional_path(out),
        force=force,
        progress=progress,
    )
