"""The report on a folder of results."""

from pathlib import Path
from typing import Any

from feederflex.api import optional_path


def report(folder: str | Path, *, out: str | Path | None = None) -> dict[str, Any]:
    """Write `report.html` and its tables for a comparison or a single run, finished or not.

    They go into the folder `out`, or else into `folder` itself.
    """
    from feederflex_studies.report.comparison import write_report

    return write_report(Path(folder), optional_path(out))
