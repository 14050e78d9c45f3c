"""A field trial's log as a run folder."""

from pathlib import Path
from typing import Any


def export(deployment: str | Path, out: str | Path, *, force: bool = False) -> dict[str, Any]:
    """Write what the coordinator has logged so far, and return the summary."""
    from feederflex_sims.deployment.export import export_log

    return export_log(Path(deployment), Path(out), force)
