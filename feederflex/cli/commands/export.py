"""`feederflex export`"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from feederflex.api.export import export
from feederflex.cli.display import print_json, print_summaries
from feederflex.cli.options import Force, Json, new_folder


def command(
    deployment: Annotated[Path, Argument(metavar="DIR", help="The folder that `deploy` wrote.")],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="The run folder. By default a new one in runs/.")
    ] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Write a live trial's log as a run folder, even while the trial goes on."""
    out = out or new_folder(deployment.resolve().name)
    summary = export(deployment, out, force=force)
    if as_json:
        print_json(summary)
    else:
        print_summaries([summary])
        print(f"\n{summary['steps']:,} steps. The run is in {out}")
