"""Deletes old readings and events from the log, a few at a time, so that its size levels off.

A row goes only when it is old in two ways: by its own time, and by how long the coordinator has run
since it came. So no wrong clock, a home's or this one, can make recent rows go.
"""

from feederflex_coordinator.runtime.trial_log import TrialLog
from feederflex_physics.wall_clock import DAY_S, HOUR_S

_TABLES = "readings", "events"
_ROWS_AT_ONCE = 2000
_MARKS = 100  # in one period of retention


class Retention:
    """A mark holds the running time, and the last row of each table at that time."""

    def __init__(self, log: TrialLog, keep_days: float) -> None:
        self._log, self._keep_s = log, keep_days * DAY_S
        run_s, marks = log.recall("retention") or (0.0, ())
        self._run_s = self._saved_s = float(run_s)
        self._marks: list[tuple[float, int, int]] = list(marks)

    def advance(self, elapsed_s: float, now_s: float) -> None:
        """`elapsed_s` is on a clock that never jumps."""
        self._run_s += elapsed_s
        marks, sql = self._marks, self._log.sql
        if not sql.on_disk:
            return
        if not marks or self._run_s - marks[-1][0] >= self._keep_s / _MARKS:
            last = (sql.execute(f"SELECT max(rowid) FROM {t}").fetchone()[0] or 0 for t in _TABLES)
            marks.append((self._run_s, next(last), next(last)))
        while len(marks) > 1 and self._run_s - marks[1][0] >= self._keep_s:
            del marks[0]
        if self._run_s - self._saved_s >= min(HOUR_S, self._keep_s / _MARKS):
            self._saved_s = self._run_s
            self._log.keep("retention", (self._run_s, marks))
        if self._run_s - marks[0][0] < self._keep_s:
            return
        for table, last_row in zip(_TABLES, marks[0][1:], strict=True):
            # The mark's own row stays, or SQLite might give its number to a new one.
            old = f"SELECT rowid FROM {table} WHERE rowid < ? AND +time_s < ? LIMIT ?"
            values = last_row, now_s - self._keep_s, _ROWS_AT_ONCE
            sql.execute(f"DELETE FROM {table} WHERE rowid IN ({old})", values)
