"""The flags of every command that reads time series."""

import functools
import inspect
import sys
from collections.abc import Callable, Iterable
from typing import Annotated, Any

from typer import Option

_FLAGS: dict[str, tuple[Any, str | None, str]] = {
    "timezone": (str, "ZONE", "The zone of the times, such as Europe/Berlin or +10:00."),
    "unit": (str, "UNIT", "For columns that state none: kW, Wh, W/m2, EUR/MWh, p/kWh..."),
    "columns": (list[str], "NAME", "Read only this series. May be repeated."),
    "date_order": (str, "ORDER", "day-first or month-first."),
    "stamps": (str, "start|end", "Which end of its interval a time marks."),
    "counter": (bool, None, "Whether energy is a meter's running count."),
    "start": (str, "TIME", "The first interval's start, for a file without dates."),
    "step_minutes": (float, None, "The step, for a file without dates."),
    "fill": (str, "HOW", "Fill long gaps: zero, interpolate or previous-day."),
    "decimal": (str, "point|comma", "The decimal mark."),
    "encoding": (str, "NAME", "The code page, such as cp1250."),
    "sheet": (str, "NAME", "The workbook's sheet."),
}


def with_reading_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command the flags in place of its `**reading`, which receives them."""
    signature = inspect.signature(command)
    own = [each for each in signature.parameters.values() if each.kind != each.VAR_KEYWORD]
    flags = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[
                kind | None, Option(metavar=metavar, help=text, rich_help_panel="Reading the file")
            ],
        )
        for name, (kind, metavar, text) in _FLAGS.items()
    ]

    @functools.wraps(command)
    def flagged(**given: Any) -> None:
        command(**given)

    flagged.__signature__ = signature.replace(parameters=own + flags)  # type: ignore[attr-defined]
    flagged.__annotations__ = {each.name: each.annotation for each in own + flags}
    return flagged


def print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        print(f"Note: {note}", file=sys.stderr)
