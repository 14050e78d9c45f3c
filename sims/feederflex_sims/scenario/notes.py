"""What was assumed in setting up a trial, gathered so that 300 homes do not give 300 lines."""

import logging
from collections.abc import Iterable
from functools import cache

from feederflex_inputs.phrases import listed

_MOST_ANNOUNCED = 30
_log = logging.getLogger("feederflex")


class Notes:
    """`history_is_future` is set where the trial's first day stands in for the day before it."""

    def __init__(self, texts: Iterable[str] = ()) -> None:
        self.history_is_future = False
        self._subjects: dict[str, dict[str, None]] = {text: {} for text in texts}
        self._columns: dict[str, dict[str, bool]] = {}

    def add(self, text: str, about: str = "") -> None:
        """`about` is the home or the column that it concerns."""
        self._subjects.setdefault(text, {}).update({about: None} if about else {})

    def account(self, file: str, columns: Iterable[str], used: bool) -> None:
        """Several tables may share a file, so only in the end is a column known to be unused."""
        known = self._columns.setdefault(file, {})
        known.update({name: used or known.get(name, False) for name in columns})

    def lines(self) -> tuple[str, ...]:
        unused = {
            f"{file}: no table uses these series": names
            for file, columns in self._columns.items()
            if (names := {name: None for name, used in columns.items() if not used})
        }
        every = self._subjects | unused
        return tuple(
            f"{text} ({listed(names)})" if names else text for text, names in every.items()
        )


@cache
def announce(warnings: tuple[str, ...]) -> None:
    """Once in a process, since a study loads one scenario many times."""
    for warning in warnings[:_MOST_ANNOUNCED]:
        _log.warning("warning: %s", warning)
    if len(warnings) > _MOST_ANNOUNCED:
        _log.warning("warning: and %d more, in run.json", len(warnings) - _MOST_ANNOUNCED)
