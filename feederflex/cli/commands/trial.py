"""`feederflex trial`"""

from pathlib import Path
from typing import Annotated

from typer import Option

import feederflex
from feederflex.api import DEFAULT_SCENARIO, scenario_overrides
from feederflex.cli.display import print_json, print_summaries, progress_bar
from feederflex.cli.options import (
    Assignments,
    Dashboard,
    DashboardAt,
    Days,
    Force,
    Json,
    Scenario,
    Speed,
    Start,
    new_folder,
    overrides,
)
from feederflex_sims.modes import MODES, find_mode


def command(
    scenario: Scenario = DEFAULT_SCENARIO,
    mode: Annotated[str | None, Option(metavar="M", help=f"One of: {', '.join(MODES)}.")] = None,
    launch: Annotated[str, Option(metavar="HOW", help="inprocess, or processes.")] = "inprocess",
    workers: Annotated[
        int | None, Option(metavar="N", help="Pack the agents onto N processes, not one each.")
    ] = None,
    clock: Annotated[
        str, Option(metavar="HOW", help="lockstep, or wall: as services that wait for nobody.")
    ] = "lockstep",
    speed: Speed = None,
    dashboard: Dashboard = False,
    dashboard_at: DashboardAt = None,
    beside: Annotated[
        str | None, Option(metavar="M", help="Show this mode's results in the table too.")
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="The run folder. By default a new one in runs/.")
    ] = None,
    start: Start = None,
    days: Days = None,
    assignments: Assignments = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Run one mode on a scenario, and write a run folder."""
    changes = scenario_overrides(overrides(assignments), start, days)
    if beside:
        find_mode(beside)
    out = out or new_folder(scenario)
    with progress_bar(Path(scenario).stem) as progress:
        summary = feederflex.trial(
            scenario,
            mode=mode,
            overrides=changes,
            launch=launch,
            workers=workers,
            clock=clock,
            speed=speed,
            dashboard=dashboard_at or dashboard,
            out=out,
            force=force,
            progress=progress,
        )
    if as_json:
        print_json(summary)
        return
    summaries = [summary]
    if beside:
        with progress_bar(f"mode {beside}") as progress:
            summaries.insert(
                0, feederflex.trial(scenario, mode=beside, overrides=changes, progress=progress)
            )
    print_summaries(summaries)
    print(f"\n{summary['steps']:,} steps in {summary['wall_s']:.1f} s. The run is in {out}")
