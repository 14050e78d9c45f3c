"""Battery life under the central scheduler."""

from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any

from feederflex.api import Progress, scenario_overrides


def lifetime(
    scenario: str | Path = "cigre-lv",
    *,
    chemistries: Sequence[str] = ("lfp", "nmc", "lco"),
    update_hours: int = 6,
    start: date | str | None = None,
    days: float = 365,
    overrides: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Run the scheduler for a year with ageing in its objective and without, for each chemistry.

    A chemistry is a bundled map or a CSV file. The schedule is made again every `update_hours`.
    """
    from feederflex_studies import lifetime as study

    changes = scenario_overrides(overrides, start, days)
    return study.lifetime(scenario, changes, chemistries, update_hours, progress)
