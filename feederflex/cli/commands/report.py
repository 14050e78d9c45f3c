"""`feederflex report`"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from feederflex.api.report import report
from feederflex.cli.display import print_json
from feederflex.cli.options import Json


def command(
    folder: Annotated[Path, Argument(metavar="DIR", help="A folder from compare or trial.")],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Write into this folder instead.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Write the report on a comparison or a run, finished or not."""
    result = report(folder, out=out)
    if as_json:
        print_json(result)
        return
    print(*result["findings"], sep="\n")
    print(f"\nThe report is {result['report']}")
