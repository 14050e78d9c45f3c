"""Warns once of a run that will take very long, and says how long."""

import logging
import time
from collections.abc import Callable

from feederflex_physics.wall_clock import DAY_S, HOUR_S

LONG_S = HOUR_S
_SAMPLE_S = 5.0  # less than this says little about the pace
_log = logging.getLogger("feederflex")
# Called with the steps done and the steps in all.
Progress = Callable[[int, int], object]


def duration_text(seconds: float) -> str:
    if seconds < 2 * DAY_S:
        return f"{seconds / HOUR_S:.1f} hours"
    return f"{seconds / DAY_S:,.0f} days"


class Pace:
    """A `Progress` that times the work, and passes each call on to `progress`.

    The clock starts at the first call, which leaves out the setting up. Work that arrives in
    batches is judged only after `least` steps.
    """

    def __init__(self, what: str, progress: Progress | None = None, least: int = 1) -> None:
        self._what, self._progress, self._least = what, progress, least
        self._first: tuple[float, int] | None = None
        self._warned = False

    def __call__(self, done: int, total: int) -> None:
        now_s = time.monotonic()
        began_s, before = self._first = self._first or (now_s, done)
        if now_s - began_s >= _SAMPLE_S and done - before >= self._least:
            self.expect((now_s - began_s) / (done - before) * (total - done))
        if self._progress:
            self._progress(done, total)

    def expect(self, left_s: float, basis: str = "at its pace so far") -> None:
        if left_s > LONG_S and not self._warned:
            self._warned = True
            _log.warning(f"warning: {self._what} will take about {duration_text(left_s)} {basis}")
