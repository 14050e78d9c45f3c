"""A scenario file to start from."""

from pathlib import Path
from typing import Any

from feederflex.api import DEFAULT_SCENARIO


def init(
    file: str | Path = "scenario.toml", *, like: str = DEFAULT_SCENARIO, force: bool = False
) -> dict[str, Any]:
    """Write a commented copy of the bundled scenario `like`."""
    from feederflex_sims.scenario.reading import write_example

    write_example(Path(file), like, force)
    return {"scenario": str(file)}
