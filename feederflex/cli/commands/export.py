"""`feederflex export`"""

from pathlib import Path

import feederflex
from feederflex.cli import options
from feederflex.cli.display import print_json, print_table
from feederflex.cli.flags import argument, flags_of


@flags_of(
    feederflex.export,
    deployment=argument(
        Path, "DIR", "The folder that `deploy` wrote, the coordinator's, or its log."
    ),
    out=options.out_folder("the run"),
    force=options.FORCE,
    as_json=options.JSON,
)
def command(deployment: Path, force: bool, as_json: bool, out: Path | None = None) -> None:
    """Write a field trial's log as a run folder.

    The trial may still be going on.
    """
    out = out or options.new_folder(deployment.resolve().stem)
    summary = feederflex.export(deployment, out, force=force)
    if as_json:
        print_json(summary)
        return
    from feederflex_sims.results.figures import log_rows

    columns = {"whole log": summary, **summary["conditions"]}
    if len(columns) == 2:
        del columns["whole log"]
    print_table([summary["scenario"], *columns], log_rows(list(columns.values())))
    print("\nFigures are of what was observed. ≈ marks an estimate.")
    print(f"{summary['steps']:,} steps. The run is in {out}")
