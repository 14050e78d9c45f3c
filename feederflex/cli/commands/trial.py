"""`feederflex trial`"""

from pathlib import Path
from typing import Any

import feederflex
from feederflex.cli import options
from feederflex.cli.display import print_json, print_summaries, progress_bar
from feederflex.cli.flags import Flag, flags_of
from feederflex_protocols.modes import find_mode


@flags_of(
    feederflex.trial,
    scenario=options.SCENARIO,
    mode=options.MODE,
    beside=Flag(str, "MODE", "Also run this mode, and show it in the table."),
    launch=Flag(str, "inprocess|processes", "One process for all, or one for each agent."),
    workers=Flag(int, "N", "Pack the agents onto N processes, not one each."),
    clock=Flag(str, "lockstep|wall", "On the wall clock they are services that wait for nobody."),
    speed=options.SPEED,
    **options.DASHBOARD,
    **options.SCENARIO_CHANGES,
    out=options.out_folder("the run"),
    force=options.FORCE,
    as_json=options.JSON,
)
def command(
    scenario: str,
    dashboard: bool,
    as_json: bool,
    dashboard_at: str | None = None,
    beside: str | None = None,
    out: Path | None = None,
    **given: Any,
) -> None:
    """Run one mode on a scenario, and write a run folder."""
    if beside:
        find_mode(beside)
    out = out or options.new_folder(scenario)
    with progress_bar(Path(scenario).stem) as progress:
        summary = feederflex.trial(
            scenario, dashboard=dashboard_at or dashboard, out=out, progress=progress, **given
        )
    if as_json:
        print_json(summary)
        return
    summaries = [summary]
    if beside:
        changes = {name: given[name] for name in given.keys() & options.SCENARIO_CHANGES.keys()}
        with progress_bar(f"mode {beside}") as progress:
            summaries = [
                feederflex.trial(scenario, mode=beside, progress=progress, **changes),
                summary,
            ]
    print_summaries(summaries)
    print(f"\n{summary['steps']:,} steps in {summary['wall_s']:.1f} s. The run is in {out}")
