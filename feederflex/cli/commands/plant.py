"""`feederflex plant`"""

from pathlib import Path
from typing import Any

import feederflex
from feederflex.cli import options
from feederflex.cli.display import print_json
from feederflex.cli.flags import Flag, flags_of


@flags_of(
    feederflex.plant,
    config=options.CONFIG,
    speed=options.SPEED,
    out=Flag(Path, "DIR", "The folder for the run. By default, a new one in its state folder."),
    force=options.FORCE,
    as_json=options.JSON,
)
def command(as_json: bool, **given: Any) -> None:
    """Play a deployed scenario, as the homes' devices."""
    summary = feederflex.plant(**given)
    if as_json:
        print_json(summary)
    else:
        print(f"{summary.get('steps', 0):,} steps. The run is in {summary['out']}")
