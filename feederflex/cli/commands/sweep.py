"""`feederflex sweep`"""

import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from feederflex import InputError, RunError
from feederflex.api import DEFAULT_SCENARIO
from feederflex.api.sweep import sweep
from feederflex.cli.display import print_json, print_table, progress_bar
from feederflex.cli.options import (
    Assignments,
    Days,
    Force,
    Json,
    Modes,
    Scenario,
    Start,
    Workers,
    listed,
    new_folder,
    overrides,
)
from feederflex_sims.results.figures import HEADLINE
from feederflex_sims.results.sizing_figures import OF_A_POINT

_SHOWN = (
    "voltage_max_pu",
    "overvoltage_minutes",
    "overload_minutes",
    "curtailed_kwh",
    "total_cost",
)


def command(
    scenario: Scenario = DEFAULT_SCENARIO,
    vary: Annotated[
        list[str] | None,
        Option(metavar="KEY=A,B,C", help="A key of the scenario and its values. May be repeated."),
    ] = None,
    job: Annotated[
        str, Option(metavar="NAME", help="Run trial, or size, at each point.")
    ] = "trial",
    modes: Modes = None,
    seeds: Annotated[str | None, Option(metavar="0,1,2", help="The seeds to run.")] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Use this Dask cluster, not a local one.")
    ] = None,
    workers: Workers = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Resumes if it exists. By default new, in runs/.")
    ] = None,
    start: Start = None,
    days: Days = None,
    assignments: Assignments = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Run a trial at every point of a grid, and write one table."""
    grid = dict(map(_axis, vary or []))
    if len(grid) < len(vary or []):
        raise InputError("--vary: a key is varied twice")
    out = out or new_folder(scenario)
    try:
        with progress_bar(Path(scenario).stem) as progress:
            result = sweep(
                scenario,
                job=job,
                vary=grid,
                modes=listed(modes),
                seeds=None if seeds is None else _axis(f"seed={seeds}")[1],
                start=start,
                days=days,
                overrides=overrides(assignments),
                scheduler=scheduler,
                workers=workers,
                out=out,
                force=force,
                progress=progress,
            )
    except RunError as error:
        if out.exists():
            raise RunError(f"{error}\nTo resume, repeat the command with --out {out}") from None
        raise
    keys, rows = result["keys"], result["rows"]
    for row in (row for row in rows if row["failure"]):
        place = ", ".join(f"{key}={row[key]}" for key in keys)
        print(f"warning: {place}: {row['failure']}", file=sys.stderr)
    if as_json:
        print_json(result)
        return
    figures = OF_A_POINT if job == "size" else [each for each in HEADLINE if each.key in _SHOWN]
    print_table(
        [*keys, *(figure.label for figure in figures)],
        ([*(str(row[key]) for key in keys), *(each.text(row) for each in figures)] for row in rows),
    )
    reused = f", {result['reused']:,} of them from before" if result["reused"] else ""
    print(f"\n{len(rows):,} points{reused}. Every figure is in {result['table']}")


def _axis(text: str) -> tuple[str, list[Any]]:
    """The values are the inside of a TOML array, or else each is read as `--set` would."""
    from feederflex_sims.scenario.reading import parse_assignment

    key, equals, values = text.partition("=")
    if not equals:
        raise InputError(f"--vary {text}: should be key=values, such as pv.peak_kw=3,4,5")
    key, array = parse_assignment(f"{key}=[{values}]")
    if isinstance(array, list):
        return key, array
    return key, [parse_assignment(f"{key}={each}")[1] for each in listed(values) or []]
