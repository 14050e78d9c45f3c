"""A scenario file to start from: a copy of a bundled one, or one for a user's feeder."""

from pathlib import Path
from typing import Any

from feederflex_physics.errors import InputError
from feederflex_sims.scenario.reading import bundled_text, write_scenario
from feederflex_sims.scenario.template import write_for_feeder


def write_starter(
    path: Path, like: str | None, default: str, feeder: str | None, force: bool, **given: Any
) -> dict[str, Any]:
    """`given` holds the options that go with a feeder, each `None` where it was left out."""
    if feeder is None:
        for name in (name for name, value in given.items() if value is not None):
            raise InputError(f"--{name.replace('_', '-')}: needs --feeder")
        write_scenario(path, bundled_text(like or default), force)
        return {}
    if like is not None:
        raise InputError("--like and --feeder: give one or the other")
    transformer, homes, seed = (given.pop(name) for name in ("transformer", "homes", "seed"))
    return write_for_feeder(path, feeder, transformer, homes, force, seed=seed or 0, **given)
