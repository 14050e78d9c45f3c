"""A service's alarms: named troubles, each of which stands from when it is raised until cleared.

Raising and clearing are idempotent, so the code that knows a condition states it every step. The
service shows what stands in its status, and an agent sends it to the coordinator.
"""

import time
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

from feederflex_protocols.journal import Journal
from feederflex_protocols.messages import MAX_ALARM_CHARACTERS, MAX_ALARMS, Alarm

RAISED, CLEARED = "alarm.raised", "alarm.cleared"


class Alarms:
    """Each change is noted in `journal`, as an event of `household`."""

    def __init__(self, now_s: Callable[[], float] = time.time, household: str = "") -> None:
        self._now_s, self._household = now_s, household
        self._standing: dict[str, Alarm] = {}
        self.journal = Journal()

    def raise_(self, name: str, text: str, *, critical: bool = False) -> None:
        """`name` is dotted and fixed, such as `prices.late`, since it becomes a metric's label.

        `critical` makes the service unhealthy: it cannot do its job until somebody helps.
        """
        now_s, known = self._now_s(), self._standing.get(name)
        text = text.encode(errors="replace").decode()  # a file's name may hold any bytes
        if known is None or known.critical != critical:
            self.journal.note(now_s, RAISED, self._household, f"{name}: {text}")
        self._standing[name] = Alarm(name, text, known.since_s if known else now_s, critical)

    def clear(self, name: str) -> None:
        if self._standing.pop(name, None):
            self.journal.note(self._now_s(), CLEARED, self._household, name)

    def set(self, name: str, text: str | None, *, critical: bool = False) -> None:
        """Raises it if there is a `text`, and clears it if not."""
        if text:
            self.raise_(name, text, critical=critical)
        else:
            self.clear(name)

    def __contains__(self, name: str) -> bool:
        return name in self._standing

    def standing(self) -> tuple[Alarm, ...]:
        """The critical ones first, and then the oldest."""
        return tuple(sorted(self._standing.values(), key=lambda a: (not a.critical, a.since_s)))

    def for_message(self) -> tuple[Alarm, ...]:
        """Cut to what the protocol allows, so that no alarm can make a report invalid."""
        most = MAX_ALARM_CHARACTERS
        return tuple(
            Alarm(a.name[:most], a.text[:most], max(a.since_s, 0.0), a.critical)
            for a in self.standing()[:MAX_ALARMS]
        )

    def make_current(self) -> None:
        """For this task, and for the tasks that it starts from now on."""
        _CURRENT.set(self)


_CURRENT: ContextVar[Alarms] = ContextVar("alarms")


def current_alarms() -> Alarms:
    """Those of the service that the caller works for, as a driver does.

    Several agents may share a process. Outside a service, these are new ones that nobody sees.
    """
    return _CURRENT.get(None) or Alarms()


def for_status(alarms: tuple[Alarm, ...]) -> list[dict[str, Any]]:
    return [
        {"name": a.name, "text": a.text, "since_s": a.since_s, "critical": a.critical}
        for a in alarms
    ]
