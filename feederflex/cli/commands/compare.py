"""`feederflex compare`"""

from pathlib import Path
from typing import Annotated

from typer import Option

from feederflex.api import DEFAULT_SCENARIO
from feederflex.api.compare import compare
from feederflex.cli.display import print_json, print_summaries, progress_bar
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


def command(
    scenario: Scenario = DEFAULT_SCENARIO,
    modes: Modes = None,
    yardstick: Annotated[bool, Option(help="Also find the least possible cost.")] = True,
    workers: Workers = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="For runs and report. By default new, in runs/.")
    ] = None,
    start: Start = None,
    days: Days = None,
    assignments: Assignments = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Run several modes on one scenario, and write a report."""
    from feederflex_sims.results.folder import REPORT
    from feederflex_sims.results.reading import read_comparison

    out = out or new_folder(scenario)
    with progress_bar(Path(scenario).stem) as progress:
        summaries = compare(
            scenario,
            modes=listed(modes),
            start=start,
            days=days,
            overrides=overrides(assignments),
            yardstick=yardstick,
            workers=workers,
            out=out,
            force=force,
            progress=progress,
        )
    if as_json:
        print_json(summaries)
        return
    print_summaries(list(summaries.values()), read_comparison(out).yardstick)
    print(f"\nThe report is {out / REPORT}")
