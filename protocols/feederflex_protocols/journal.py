"""What a core has to say about its own work: fallbacks, solves, messages set aside."""

import logging
import time
from collections import Counter
from typing import NamedTuple

# A service writes out at most this many events of one kind and one home in a second.
EVENTS_PER_S = 20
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
        self._second = 0
        self._lately: Counter[tuple[str, str]] = Counter()

    def add(self, event: Event) -> bool:
        """Whether it was logged."""
        self.counts[event.kind] += 1
        if (second := int(time.monotonic())) != self._second:
            self._second = second
            self._lately.clear()
        self._lately[event.kind, event.household] += 1
        if self._lately[event.kind, event.household] > EVENTS_PER_S:
            return False
        level = logging.INFO if event.kind.endswith(_ROUTINE) else logging.WARNING
        fields = {"time_s": event.time_s, "household": event.household, "detail": event.detail}
        self._log.log(level, event.kind, extra=fields)
        return True
