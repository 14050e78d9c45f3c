"""`feederflex compare`"""

from pathlib import Path
from typing import Any

import feederflex
from feederflex.cli import options
from feederflex.cli.display import print_json, print_summaries, progress_bar
from feederflex.cli.flags import Flag, flags_of


@flags_of(
    feederflex.compare,
    scenario=options.SCENARIO,
    modes=options.MODE_LIST,
    benchmark=Flag(bool, None, "Also solve the perfect-foresight benchmark, the least total cost."),
    yardstick=Flag(bool, None, "The older name of --benchmark."),
    workers=options.WORKERS,
    **options.SCENARIO_CHANGES,
    out=options.out_folder("the runs and the report"),
    force=options.FORCE,
    as_json=options.JSON,
)
def command(scenario: str, as_json: bool, out: Path | None = None, **given: Any) -> None:
    """Run several modes on one scenario, and write a report."""
    from feederflex_sims.results.contents import REPORT
    from feederflex_sims.results.reading import read_comparison

    out = out or options.new_folder(scenario)
    with progress_bar(Path(scenario).stem) as progress:
        summaries = feederflex.compare(scenario, out=out, progress=progress, **given)
    if as_json:
        print_json(summaries)
        return
    print_summaries(list(summaries.values()), read_comparison(out).benchmark)
    print(f"\nThe report is {out / REPORT}")
