"""Times in somebody else's data."""

import contextlib
from datetime import UTC, datetime
from typing import Any
from zoneinfo import ZoneInfo

from feederflex_protocols.files.json_path import number_in

# From 2001 to 2096. A smaller number is a count of something else, or a date without dashes.
_EARLIEST_S, _LATEST_S = 1e9, 4e9


def instant_in(value: Any, timezone: str | None = None, second: bool = False) -> float:
    """ISO 8601, or seconds or milliseconds since 1970. Raises `ValueError` for all else.

    `timezone` is for a time with no offset. Where the clocks go back, `second` picks the later.
    """
    with contextlib.suppress(ValueError):
        number = number_in(value)
        for time_s in number, number / 1000:
            if _EARLIEST_S <= time_s < _LATEST_S:
                return time_s
    try:
        moment = datetime.fromisoformat(value.strip())
    except (ValueError, AttributeError):
        raise ValueError(f"{value!r:.40} is not a time such as 2026-06-10T13:00+02:00") from None
    if moment.tzinfo is None:
        if timezone is None:
            raise ValueError(f"{value!r:.40} has no UTC offset, and no timezone is given")
        moment = moment.replace(tzinfo=ZoneInfo(timezone), fold=second)
    if not _EARLIEST_S <= (time_s := moment.timestamp()) < _LATEST_S:
        raise ValueError(f"{value!r:.40} is not between 2001 and 2096")
    return time_s


def utc_text(time_s: float) -> str:
    return f"{datetime.fromtimestamp(time_s, UTC):%Y-%m-%d %H:%M} UTC"
