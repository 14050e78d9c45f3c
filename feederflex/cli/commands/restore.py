"""`feederflex restore`"""

from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import feederflex
from feederflex.cli import options
from feederflex.cli.display import print_json
from feederflex.cli.flags import argument, flags_of, switch


@flags_of(
    feederflex.restore,
    file=argument(Path, "FILE", "What `backup` wrote."),
    folder=argument(Path, "DIR", "The service's folder, or a new one."),
    force=switch("Accept a folder whose key has been renewed since."),
    as_json=options.JSON,
)
def command(as_json: bool, **given: Any) -> None:
    """Add the files and readings of a backup that a folder lacks.

    It replaces nothing, and the service may be running.
    """
    done = feederflex.restore(**given)
    if as_json:
        print_json(done)
        return
    taken = f"{datetime.fromtimestamp(done['taken_s'], UTC):%Y-%m-%d %H:%M} UTC"
    added = f"{len(done['written'])} files and {done['rows'].get('readings', 0):,} readings"
    print(f"Restored {added} from the {done['role']}'s backup of {taken}.")
    if done["kept"]:
        print(f"These differ from the backup's, and stay as they are: {', '.join(done['kept'])}")
    if done["old_allow_list"]:
        print("The allow-list is as it was then. Revoke again any key that was revoked since.")
    if "opted-out" in done["written"]:
        print("The owner had opted out, and that holds until they take part again.")
