"""What the coordinator's events mean to those who show them: status, live view and report."""

import re
from typing import NamedTuple

from feederflex_protocols.journal import Event

WRONG_PHASE, PHASE_CONFIRMED = "model.wrong-phase", "model.phase-confirmed"
CORRECTED, UNREACHABLE = "model.corrected", "limit.unreachable"
# These are no trouble: a cheap measure was used up, and the next one was needed.
NEXT_MEASURE = ("rebalance.relaxed", "reactive.relaxed", "storage.relaxed")
# As `Learner` and `Calibration` word them. A log keeps nothing of an event but its words.
_PHASES = re.compile(r"fits phase (\w), and (\w) is on file")
_FACTOR = re.compile(r"(\d+\.\d+) times the impedance")


class Suspicion(NamedTuple):
    """The phase that a home's meter fits, and the other one that is on file."""

    found: str
    on_file: str


class Suspects:
    """The suspicions that stand after the events so far, by home."""

    def __init__(self) -> None:
        self.standing: dict[str, Suspicion] = {}

    def add(self, event: Event) -> None:
        if event.kind == WRONG_PHASE and (phases := _PHASES.search(event.detail)):
            self.standing[event.household] = Suspicion(*phases.groups())
        elif event.kind == PHASE_CONFIRMED:
            self.standing.pop(event.household, None)


def is_routine(kind: str) -> bool:
    return kind.endswith(".optimal") or kind in NEXT_MEASURE


def impedance_factor(detail: str) -> float | None:
    """From the detail of a `CORRECTED` event."""
    return float(found[1]) if (found := _FACTOR.search(detail)) else None
