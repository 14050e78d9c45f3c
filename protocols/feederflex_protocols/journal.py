"""What a core has to say about its own work: fallbacks, solves, messages set aside."""

import logging
import time
from collections import Counter
from typing import NamedTuple

# A sender can cause these as often as it likes, so a service logs only so many of one kind and one
# home in a minute.
_PROVOKED = ("key.unknown", "key.revoked", "message.", "report.", "command.", "join.", "refused.")
PROVOKED_PER_MINUTE = 20
_ROUTINE = (".optimal", "member.joined", "fallback.end", "meter.recovered", "key.added")


class Event(NamedTuple):
    """`kind` is a dotted name, such as `rebalance.relaxed`. `household` may be empty."""

    time_s: float
    kind: str
    household: str
    detail: str


class Journal:
    """Cores note events here, and whoever runs them takes the events away."""

    def __init__(self) -> None:
        self._events: list[Event] = []

    def note(self, time_s: float, kind: str, household: str = "", detail: str = "") -> None:
        self._events.append(Event(time_s, kind, household, detail))

    def take(self) -> list[Event]:
        events, self._events = self._events, []
        return events


class Tally:
    """Counts all of a service's events, and logs them, but not so many that they fill the disk."""

    def __init__(self, log: logging.Logger) -> None:
        self.counts: Counter[str] = Counter()
        self._log = log
        self._minute = 0.0
        self._lately: Counter[tuple[str, str]] = Counter()

    def add(self, event: Event) -> bool:
        """Whether it was logged."""
        self.counts[event.kind] += 1
        if event.kind.startswith(_PROVOKED):
            if (minute := time.monotonic() // 60) != self._minute:
                self._minute = minute
                self._lately.clear()
            self._lately[event.kind, event.household] += 1
            if self._lately[event.kind, event.household] > PROVOKED_PER_MINUTE:
                return False
        level = logging.INFO if event.kind.endswith(_ROUTINE) else logging.WARNING
        fields = {"time_s": event.time_s, "household": event.household, "detail": event.detail}
        self._log.log(level, event.kind, extra=fields)
        return True
