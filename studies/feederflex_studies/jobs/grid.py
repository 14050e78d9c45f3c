"""The points of a sweep: every combination of some keys' values, each checked before any is run."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from feederflex_physics.errors import InputError
from feederflex_protocols.modes import Mode, find_mode
from feederflex_sims.scenario.bundle import Bundle, tables_of
from feederflex_sims.scenario.checking import check_scenario
from feederflex_sims.scenario.reading import read_document
from feederflex_sims.scenario.schema import Scenario
from feederflex_sims.scenario.setup import load_setup
from feederflex_studies.jobs.job import Job, is_importable, plain
from feederflex_studies.jobs.keys import point_keys

MAX_POINTS = 10_000


@dataclass(frozen=True)
class Point:
    """`key` names its stored result, and `first_key` one that version 0.1.0 stored."""

    values: dict[str, Any]
    tables: dict[str, Any]
    mode: Mode
    options: dict[str, Any]
    key: str
    first_key: str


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


def make_points(
    source: str | Path, overrides: Mapping[str, Any], grid: Mapping[str, Iterable[Any]], job: Job
) -> tuple[list[Point], Bundle]:
    """The last key changes fastest."""
    axes = {key: _axis(key, values) for key, values in grid.items()}
    if not axes:
        raise InputError("a sweep needs something to vary, such as --vary pv.peak_kw=3,4,5")
    if both := sorted(set(axes) & set(overrides)):
        raise InputError(f"{', '.join(both)}: is both set and varied")
    if (size := math.prod(map(len, axes.values()))) > MAX_POINTS:
        raise InputError(f"the grid has {size:,} points, and the limit is {MAX_POINTS:,}")
    combinations = [dict(zip(axes, each, strict=True)) for each in product(*axes.values())]
    changes, all_options = zip(
        *(job.split({**overrides, **each}) for each in combinations), strict=True
    )
    all_tables, bundle = _checked(source, changes, combinations)
    load_setup(source, changes[0])  # a few faults show only in building it
    points = []
    for values, tables, options in zip(combinations, all_tables, all_options, strict=True):
        mode = find_mode(tables["mode"])
        if not is_importable(mode):
            raise InputError(f"mode {tables['mode']}: workers need its classes in a module")
        keys = point_keys(job, bundle, tables, mode, options)
        points.append(Point(values, tables, mode, options, *keys))
    return points, bundle


def _checked(
    source: str | Path, changes: Sequence[Mapping[str, Any]], combinations: list[dict[str, Any]]
) -> tuple[list[dict[str, Any]], Bundle]:
    """Every point is held against the schema. Only some are held against the feeder, which is slow.

    Those have a value not yet seen, or a new combination of the values that could name a file.
    """
    all_tables = []
    files: dict[str, Path] = {}
    read: set[Path] = set()
    seen: set[str] = set()
    for overrides, values in zip(changes, combinations, strict=True):
        document = read_document(source, overrides)
        texts = [v for k, v in values.items() if k != "mode" and not isinstance(v, int | float)]
        traits = {repr(texts), *map(repr, values.items())}
        scenario = None
        if traits <= seen:
            with suppress(ValidationError):
                scenario = Scenario.model_validate(document.tables)
        if scenario is None:
            try:
                checked = check_scenario(document)
            except InputError as error:
                raise InputError(f"{error}\n  at the point {describe(values)}") from None
            scenario = Scenario.model_validate(document.tables)  # as written, like the others
            read.update(checked.parts)
            files |= checked.files
            seen |= traits
        all_tables.append(tables_of(scenario, scenario.mode))
    return all_tables, Bundle.pack(document.name, files, read)


def describe(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={value}" for key, value in values.items())


def _axis(key: str, values: Iterable[Any]) -> list[Any]:
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"{key}: should be a list of values, not {values!r}")
    axis: list[Any] = []
    for value in values:
        if len(axis) == MAX_POINTS:
            raise InputError(f"{key}: has more values than the limit of {MAX_POINTS:,} points")
        axis.append(plain(value))
    if not axis:
        raise InputError(f"{key}: has no values")
    if len(set(map(repr, axis))) < len(axis):
        raise InputError(f"{key}: has a value twice")
    return axis
