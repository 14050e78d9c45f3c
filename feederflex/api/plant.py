"""The simulated plant, as a service."""

from pathlib import Path
from typing import Any

from feederflex.api import optional_path


def plant(
    config: str | Path,
    *,
    speed: float | None = None,
    out: str | Path | None = None,
    force: bool = False,
) -> dict[str, Any]:
    """Play the scenario once, or until SIGTERM. Returns the summary, and the folder as `out`."""
    from feederflex_sims.plants.main import run_plant

    return run_plant(Path(config), speed, optional_path(out), force)
