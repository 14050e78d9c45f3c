"""`feederflex sweep`"""

from pathlib import Path
from typing import Any

import feederflex
from feederflex import InputError, RunError
from feederflex.cli import options
from feederflex.cli.display import print_json, print_table, print_warnings, progress_bar
from feederflex.cli.flags import Flag, flags_of

_SHOWN = (
    "voltage_max_pu",
    "overvoltage_minutes",
    "overload_minutes",
    "curtailed_kwh",
    "total_cost",
)


def _vary(texts: list[str]) -> dict[str, list[Any]]:
    grid = dict(map(_axis, texts))
    if len(grid) < len(texts):
        raise InputError("--vary: a key is varied twice")
    return grid


@flags_of(
    feederflex.sweep,
    scenario=options.SCENARIO,
    vary=Flag(list[str], "KEY=A,B,C", "A scenario's key and its values. May be repeated.", _vary),
    job=Flag(str, "trial|size", "What to run at each point."),
    modes=options.MODE_LIST,
    seeds=Flag(str, "0,1,2", "The seeds to run.", lambda text: _axis(f"seed={text}")[1]),
    scheduler=Flag(str, "ADDRESS", "Use this Dask cluster, not a local one."),
    workers=options.WORKERS,
    **options.SCENARIO_CHANGES,
    out=options.out_folder("the table, or of a sweep to resume"),
    force=options.FORCE,
    as_json=options.JSON,
)
def command(scenario: str, job: str, as_json: bool, out: Path | None = None, **given: Any) -> None:
    """Run a trial at each point of a grid, into one table."""
    out = out or options.new_folder(scenario)
    try:
        with progress_bar(Path(scenario).stem) as progress:
            result = feederflex.sweep(scenario, job=job, out=out, progress=progress, **given)
    except RunError as error:
        if out.exists():
            raise RunError(f"{error}\nTo resume, repeat the command with --out {out}") from None
        raise
    keys, rows = result["keys"], result["rows"]
    for row in (row for row in rows if row["failure"]):
        place = ", ".join(f"{key}={row[key]}" for key in keys)
        print_warnings([f"{place}: {row['failure']}"])
    if as_json:
        print_json(result)
        return
    from feederflex_sims.results.figures import HEADLINE
    from feederflex_studies.report.sizing_figures import OF_A_POINT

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
    return key, [parse_assignment(f"{key}={each}")[1] for each in options.listed(values)]
