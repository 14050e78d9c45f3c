"""`feederflex init`"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import feederflex
from feederflex.api import DEFAULT_SCENARIO
from feederflex.cli.display import print_json
from feederflex.cli.options import (
    Force,
    Json,
)


def command(
    file: Annotated[Path, Argument(help="The file to write.")] = Path("scenario.toml"),
    like: Annotated[str, Option(help="The bundled scenario to start from.")] = DEFAULT_SCENARIO,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Write a commented scenario file to start from."""
    result = feederflex.init(file, like=like, force=force)
    if as_json:
        print_json(result)
    else:
        print(f"Wrote {file}. Run it with: feederflex trial {file}")
