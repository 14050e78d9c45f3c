"""`feederflex report`"""

from pathlib import Path
from typing import Any

import feederflex
from feederflex.cli import options
from feederflex.cli.display import print_json
from feederflex.cli.flags import Flag, argument, flags_of


@flags_of(
    feederflex.report,
    folder=argument(Path, "DIR", "The folder of a comparison or a run, finished or not."),
    out=Flag(Path, "DIR", "The folder for the report. By default, the same one."),
    as_json=options.JSON,
)
def command(as_json: bool, **given: Any) -> None:
    """Write the report on a comparison or a run."""
    result = feederflex.report(**given)
    if as_json:
        print_json(result)
        return
    print(*result["findings"], sep="\n")
    print(f"\nThe report is {result['report']}")
