"""What feederflex understands of a file of time series."""

from pathlib import Path
from typing import Any


def inspect(file: str | Path, **reading: Any) -> dict[str, Any]:
    """The series in a file of any format that is read, and what was assumed to read them.

    `reading` holds the options of docs/time-series.md, such as `timezone` and `unit`.
    """
    from feederflex_studies.inspection import inspect_file

    return inspect_file(Path(file), **reading)
