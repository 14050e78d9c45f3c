"""A service's count and log of its events."""

import logging
import time
from collections import Counter

from feederflex_protocols.journal import Event

# A sender can cause these as often as it likes, so a service logs only so many of one kind and one
# home in a minute.
_PROVOKED = ("key.unknown", "key.revoked", "message.", "report.", "command.", "join.", "refused.")
PROVOKED_PER_MINUTE = 20
_ROUTINE: tuple[str, ...] = (
    ".optimal",
    "member.joined",
    "fallback.end",
    "meter.recovered",
    "key.added",
)
# These say only that the next measure was needed.
_ROUTINE += ("rebalance.relaxed", "reactive.relaxed", "storage.relaxed")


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
