"""A scenario file to start from."""

from pathlib import Path
from typing import Any

from feederflex.api import DEFAULT_SCENARIO, optional_path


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
    from feederflex_sims.scenario.starter import write_starter

    written = write_starter(
        Path(file),
        like,
        DEFAULT_SCENARIO,
        None if feeder is None else str(feeder),
        force,
        transformer=transformer,
        homes=optional_path(homes),
        seed=seed,
        pv_share=pv_share,
        battery_share=battery_share,
    )
    return {"scenario": str(file), **written}
