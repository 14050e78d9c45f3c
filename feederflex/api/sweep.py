"""A trial at every point of a grid."""

from collections.abc import Callable, Iterable, Mapping
from datetime import date
from pathlib import Path
from typing import Any

from feederflex.api import DEFAULT_SCENARIO, scenario_overrides
from feederflex_physics.errors import InputError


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
    progress: Callable[[int, int], object] | None = None,
) -> dict[str, Any]:
    """Run a trial for each combination of `modes`, the values in `vary`, and `seeds`, on Dask.

    `vary` maps dotted keys of the scenario to their values. The result's `rows` are the table.
    With `job="size"` each point is a sizing study, whose options are keys such as `size.horizon`.
    With `out`, a sweep that was interrupted resumes. A script must make this call under
    `if __name__ == "__main__":`, unless it gives a `scheduler`.
    """
    from feederflex_sims.studies.job import JOBS
    from feederflex_sims.studies.sweep import run_sweep

    if job not in JOBS:
        raise InputError(f"--job: {job!r} is not one of {', '.join(JOBS)}")
    grid: dict[str, Iterable[Any]] = {}
    for key, values in [("mode", modes), *(vary or {}).items(), ("seed", seeds)]:
        if values is not None and grid.setdefault(key, values) is not values:
            raise InputError(f"{key}: is varied twice")
    return run_sweep(
        scenario,
        scenario_overrides(overrides, start, days),
        grid,
        JOBS[job],
        scheduler=scheduler,
        workers=workers,
        out=None if out is None else Path(out),
        force=force,
        progress=progress,
    )
