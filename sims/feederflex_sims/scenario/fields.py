"""The kinds of value that scenario files and options hold."""

import re
from collections.abc import Callable, Sequence
from datetime import date
from typing import Annotated, Any
from zoneinfo import available_timezones

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator

from feederflex_physics.network import PHASES
from feederflex_physics.wall_clock import Window, minute_of_day

Selection = str | int | list[str | int]


def _checked_by(check: Callable[[Any], object]) -> AfterValidator:
    def validate(value: Any) -> Any:
        check(value)
        return value

    return AfterValidator(validate)


def _require_timezone(name: str) -> None:
    if name not in available_timezones():
        raise ValueError(f"{name!r} is not a time zone such as 'Europe/Berlin'")


def _require_before_midnight(text: str) -> None:
    if minute_of_day(text) == 24 * 60:
        raise ValueError("write midnight as '00:00'")


def _date_from_text(value: object) -> object:
    try:
        return date.fromisoformat(value) if isinstance(value, str) else value
    except ValueError:
        raise ValueError(f"{value!r} is not a date such as 2016-06-10") from None


def _selection(value: Any) -> Any:
    items = value if isinstance(value, list) else [value]
    if not all(type(item) in (str, int) for item in items):
        raise ValueError("should be 'all', 'none', numbers such as '1-5, 8', or a list of names")
    return value


def _phases(value: Any) -> Any:
    """Letters such as `ab`, or a table of weights such as `{ a = 3, b = 5 }`."""
    weights = dict.fromkeys(value, 1) if isinstance(value, str) else value
    if not isinstance(weights, dict) or not weights or weights.keys() - {*PHASES}:
        raise ValueError(f"should be letters of a, b and c, such as 'a' or 'abc', not {value!r}")
    if not all(type(each) in (int, float) and 0 < each < 1e9 for each in weights.values()):
        raise ValueError("each phase's weight should be a number above 0")
    return value


def phase_weights(phases: str | dict[str, float]) -> list[float]:
    """On a, b and c."""
    return [float(k in phases) if isinstance(phases, str) else phases.get(k, 0.0) for k in PHASES]


Positive = Annotated[float, Field(gt=0, le=1e5)]
NotNegative = Annotated[float, Field(ge=0, le=1e7)]
Fraction = Annotated[float, Field(ge=0, le=1)]
Efficiency = Annotated[float, Field(gt=0, le=1)]
Price = Annotated[float, Field(ge=-1e6, le=1e6)]
Timezone = Annotated[str, _checked_by(_require_timezone)]
TimeOfDay = Annotated[str, _checked_by(_require_before_midnight)]
Hours = Annotated[str, _checked_by(Window.parse)]
Day = Annotated[
    date, Field(ge=date(1971, 1, 1), le=date(2200, 1, 1)), BeforeValidator(_date_from_text)
]
Letters = Annotated[str, AfterValidator(_phases)]
Phases = Annotated[str | dict[str, float], BeforeValidator(_phases)]
Homes = Annotated[Selection, PlainValidator(_selection)]


def select_homes(selection: Selection, names: Sequence[str]) -> set[str]:
    """`all`, `none`, positions from 1 such as `1-5, 8`, or a list of names and positions."""
    if selection == "all":
        return set(names)
    if selection == "none":
        return set()
    if isinstance(selection, list):
        if unknown := [item for item in selection if isinstance(item, str) and item not in names]:
            raise ValueError(f"the feeder has no home named {', '.join(map(repr, unknown))}")
        positions = [item for item in selection if isinstance(item, int)]
        named = {item for item in selection if isinstance(item, str)}
        return named.union(*(select_homes(position, names) for position in positions))
    chosen: set[str] = set()
    for part in str(selection).split(","):
        match = re.fullmatch(r"\s*(\d{1,9})\s*(?:-\s*(\d{1,9})\s*)?", part)
        if not match:
            raise ValueError(f"{part.strip()!r} is not a number or a range; names go in a list")
        first, last = int(match[1]), int(match[2] or match[1])
        if not 1 <= first <= last <= len(names):
            raise ValueError(f"{part.strip()} is not within the feeder's homes, 1-{len(names)}")
        chosen.update(names[first - 1 : last])
    return chosen
