"""A scenario file to start from."""

from pathlib import Path
from typing import Any

from feederflex.api import DEFAULT_SCENARIO
from feederflex_physics.errors import InputError


def init(
    file: str | Path = "scenario.toml",
    *,
    like: str | None = None,
    feeder: str | Path | None = None,
    transformer: str | None = None,
    homes: str | Path | None = None,
    pv_share: float | None = None,
    battery_share: float | None = None,
    seed: int | None = None,
    force: bool = False,
) -> dict[str, Any]:
    """Write a commented scenario: a copy of the bundled one `like`, or one for your `feeder`.

    PV and batteries are then those of the feeder's file and of the table `homes`, with more
    placed at random up to their shares.
    """
    from feederflex_sims.scenario.reading import bundled_text, write_scenario
    from feederflex_sims.scenario.template import write_for_feeder

    shares = {"pv_share": pv_share, "battery_share": battery_share}
    if feeder is None:
        for name, value in {
            "transformer": transformer,
            "homes": homes,
            "seed": seed,
            **shares,
        }.items():
            if value is not None:
                raise InputError(f"--{name.replace('_', '-')}: needs --feeder")
        write_scenario(Path(file), bundled_text(like or DEFAULT_SCENARIO), force)
        return {"scenario": str(file)}
    if like is not None:
        raise InputError("--like and --feeder: give one or the other")
    table = None if homes is None else Path(homes)
    written = write_for_feeder(
        Path(file), str(feeder), transformer, table, force, seed=seed or 0, **shares
    )
    return {"scenario": str(file), **written}
