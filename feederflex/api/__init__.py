"""The commands as functions, one module each. Each returns what its command prints with `--json`.

They import their work when called, so that `import feederflex` and `--help` stay quick.
"""

from collections.abc import Callable, Mapping
from datetime import date
from pathlib import Path
from typing import Any

DEFAULT_SCENARIO = "european-lv"
# Called with the work done and the work in all.
Progress = Callable[[int, int], object]


def optional_path(path: str | Path | None) -> Path | None:
    return None if path is None else Path(path)


def scenario_overrides(
    overrides: Mapping[str, Any] | None,
    start: date | str | None,
    days: float | None,
    mode: str | None = None,
) -> dict[str, Any]:
    named = {"mode": mode, "time.start": start, "time.days": days}
    return {
        **(overrides or {}),
        **{key: value for key, value in named.items() if value is not None},
    }
