"""A field trial's log as a run folder."""

from pathlib import Path
from typing import Any


def export(deployment: str | Path, out: str | Path, *, force: bool = False) -> dict[str, Any]:
    """Write what the coordinator has logged so far, and return the summary.

    `deployment` is the folder that `deploy` wrote, the coordinator's, or the log itself. A figure
    that was never observed is `None`, and so is `within_limits` unless it is known.
    """
    from feederflex_sims.deployment.exporting.run import export_log

    return export_log(Path(deployment), Path(out), force)
