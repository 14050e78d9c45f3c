"""Turns what a sweep is asked for into its job and the axes of its grid."""

from collections.abc import Iterable, Mapping
from typing import Any

from feederflex_physics.errors import InputError
from feederflex_sims.studies.job import JOBS, Job


def find_job(name: str) -> Job:
    if name not in JOBS:
        raise InputError(f"--job: {name!r} is not one of {', '.join(JOBS)}")
    return JOBS[name]


def grid_axes(
    modes: Iterable[str] | None,
    vary: Mapping[str, Iterable[Any]] | None,
    seeds: Iterable[int] | None,
) -> dict[str, Iterable[Any]]:
    """Modes change slowest, and seeds fastest."""
    axes: dict[str, Iterable[Any]] = {}
    for key, values in [("mode", modes), *(vary or {}).items(), ("seed", seeds)]:
        if values is not None and axes.setdefault(key, values) is not values:
            raise InputError(f"{key}: is varied twice")
    return axes
