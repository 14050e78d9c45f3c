"""Runs a job at every point of a grid, and gathers one tidy table.

Each result is stored as it arrives, so a sweep that is run again does only what is left.
"""

import json
import logging
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pyarrow as pa

from feederflex_physics.errors import InputError, RunError
from feederflex_sims.pace import Pace, Progress
from feederflex_sims.results.contents import OF_A_SWEEP, earlier_files
from feederflex_sims.results.folder import FORMAT, RunFolder, write_text
from feederflex_sims.results.reading import read_json
from feederflex_studies.jobs.cluster import require_dask, run_points
from feederflex_studies.jobs.grid import Point, describe, make_points
from feederflex_studies.jobs.job import TRIAL, Job
from feederflex_studies.jobs.keys import FIRST_VERSION
from feederflex_studies.jobs.pool import worker_count
from feederflex_studies.report.spreadsheet import csv_text

_CSV, _PARQUET, _POINTS, _RECORD = OF_A_SWEEP
Row = dict[str, Any]
_log = logging.getLogger("feederflex")


def run_sweep(
    source: str | Path,
    overrides: Mapping[str, Any],
    grid: Mapping[str, Iterable[Any]],
    job: Job = TRIAL,
    scheduler: str | None = None,
    workers: int | None = None,
    out: Path | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """A row for each point, in the grid's order: its values, `failure`, and the job's figures."""
    if scheduler is not None and workers is not None:
        raise InputError("--workers: sizes the local cluster, so it cannot go with --scheduler")
    require_dask()
    points, bundle = make_points(source, overrides, grid, job)
    distinct = {point.key: point for point in points}
    workers = worker_count(workers, len(distinct))
    folder = _opened(out, points, force) if out else None
    own = version("feederflex")
    results = _stored(out, distinct.values(), own) if out else {}
    reused, lost = len(results), []
    progress = Pace(f"the sweep of {len(distinct):,} points", progress, least=2 * workers)
    progress(reused, len(distinct))
    if left := [point for key, point in distinct.items() if key not in results]:
        with closing(run_points(job, bundle, left, scheduler, min(workers, len(left)))) as answers:
            for point, figures, final in answers:
                results[point.key] = figures
                if not final:
                    lost.append(f"{describe(point.values)}: {figures['failure']}")
                elif folder:
                    folder.write_json(f"{_POINTS}/{point.key}.json", figures | {"version": own})
                progress(len(results), len(distinct))
    rows = _tidy(points, results)
    if folder:
        _write_table(folder, rows)
    if lost:
        where = f" The table is {out / _CSV}." if out else ""
        raise RunError(
            f"{len(lost)} of {len(distinct)} points failed.{where}\n  The first: {lost[0]}"
        )
    return {
        "keys": list(points[0].values),
        "rows": rows,
        "reused": reused,
        "table": str(out / _CSV) if out else None,
    }


def _opened(out: Path, points: Sequence[Point], force: bool) -> RunFolder:
    """A sweep resumes in its own folder, and may have grown since."""
    keys = [point.key for point in points]
    resumes = bool(earlier_files(out, OF_A_SWEEP)) and not force
    if resumes:
        earlier = read_json(out / _RECORD)
        known = {*keys, *(point.first_key for point in points)}
        if earlier.get("format") != FORMAT or not set(earlier.get("points", ())) <= known:
            raise InputError(
                f"{out}: holds a sweep of another grid, scenario or version;"
                " choose another folder, or use --force"
            )
    folder = RunFolder(out, force, () if resumes else OF_A_SWEEP, outdated=())
    folder.write_json(_RECORD, {"format": FORMAT, "keys": list(points[0].values), "points": keys})
    (out / _POINTS).mkdir(exist_ok=True)
    return folder


def _stored(out: Path, points: Iterable[Point], own_version: str) -> dict[str, Row]:
    results = {}
    for point in points:
        for key in (point.first_key, point.key):
            with suppress(InputError):  # missing or damaged, so it is run again
                results[point.key] = read_json(out / _POINTS / f"{key}.json")
    versions = Counter(str(each.pop("version", FIRST_VERSION)) for each in results.values())
    for other in sorted(versions.keys() - {own_version}):
        _log.warning(
            f"warning: {out}: reusing {versions[other]:,} of the points from feederflex {other}."
            f" This is {own_version}, whose results may differ; --force runs them all again"
        )
    return results


def _tidy(points: Sequence[Point], results: Mapping[str, Row]) -> list[Row]:
    """Every row has every column. A table of counts, such as `events`, becomes a column each."""
    rows = []
    counts: set[str] = set()
    for point in points:
        row: Row = {**point.values, "failure": None}
        for name, value in results[point.key].items():
            if isinstance(value, dict):
                row |= {f"{name}.{key}": each for key, each in value.items()}
                counts.update(f"{name}.{key}" for key in value if name == "events")
            else:
                row.setdefault(name, value)
        rows.append(row | {"failure": results[point.key].get("failure")})
    columns = [*dict.fromkeys(name for row in rows for name in row if name not in counts)]
    return [
        {name: row.get(name) for name in columns}
        | {name: row.get(name, None if row["failure"] else 0) for name in sorted(counts)}
        for row in rows
    ]


def _write_table(folder: RunFolder, rows: Sequence[Row]) -> None:
    columns = {name: _of_one_type([row[name] for row in rows]) for name in rows[0]}
    write_text(folder.path / _CSV, csv_text(list(columns), zip(*columns.values(), strict=True)))
    folder.write_table(_PARQUET, pa.table(columns))


def _of_one_type(values: list[Any]) -> list[Any]:
    """Lists, tables and mixtures such as `"all"` beside `5` become text."""
    types = {type(value) for value in values if value is not None}
    if types <= {int, float} or types == {bool}:
        return values
    return [
        v if v is None or isinstance(v, str) else json.dumps(v, ensure_ascii=False) for v in values
    ]
