"""`feederflex backup`"""

from pathlib import Path
from typing import Any

import feederflex
from feederflex.cli import options
from feederflex.cli.display import print_json
from feederflex.cli.flags import Flag, flags_of, switch


@flags_of(
    feederflex.backup,
    config=options.CONFIG,
    out=Flag(Path, "FILE", "The zip file to write."),
    force=switch("Replace an earlier backup of that name."),
    as_json=options.JSON,
)
def command(as_json: bool, **given: Any) -> None:
    """Write a service's config, keys and state to one file.

    The service may be running.
    """
    made = feederflex.backup(**given)
    if as_json:
        print_json(made)
        return
    held = f"{len(made['files'])} files and {made['rows'].get('readings', 0):,} readings"
    print(f"{made['out']} holds the {made['role']}'s {held}, in {made['bytes'] / 1e6:,.2f} MB.")
    print("It has the secret key, so keep it private.")
    for path in made["left_out"]:
        print(f"Left out, since it is outside the folder: {path}")
