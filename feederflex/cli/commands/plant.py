"""`feederflex plant`"""

from pathlib import Path
from typing import Annotated

from typer import Option

from feederflex.api.plant import plant
from feederflex.cli.display import print_json
from feederflex.cli.options import Config, Force, Json, Speed


def command(
    config: Config,
    speed: Speed = None,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="The run folder. By default a new one in its state folder."),
    ] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Play a deployed scenario, as the homes' simulated devices."""
    summary = plant(config, speed=speed, out=out, force=force)
    if as_json:
        print_json(summary)
    else:
        print(f"{summary.get('steps', 0):,} steps. The run is in {summary['out']}")
