"""What a core has to say about its own work: fallbacks, solves, messages set aside."""

from typing import NamedTuple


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
