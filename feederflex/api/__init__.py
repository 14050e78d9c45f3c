"""The commands as functions, one module each. Each returns what its command prints with `--json`.

They import their work when called, so that `import feederflex` and `--help` stay quick.
"""

from collections.abc import Mapping
from datetime import date
from typing import Any

DEFAULT_SCENARIO = "european-lv"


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
