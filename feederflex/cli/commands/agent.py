"""`feederflex agent`"""

from pathlib import Path
from typing import Annotated

from typer import Argument

from feederflex.api.agent import agent
from feederflex.cli.options import Speed


def command(
    config: Annotated[list[Path], Argument(help="A home's TOML file, or those of several.")],
    speed: Speed = None,
) -> None:
    """Run a home's agent until it is stopped."""
    agent(*config, speed=speed)
