"""What a coordinator keeps on disk: its epoch, its members, and the homes' readings and events."""

import shutil
import sqlite3
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from msgspec import DecodeError

from feederflex_protocols.codec import decode_record, encode
from feederflex_protocols.journal import Event
from feederflex_protocols.messages import Backlog, Hello, Reading
from feederflex_protocols.service.database import Database
from feederflex_protocols.service.safe_sql import require_version

FORMAT = 1
_TABLES = """
CREATE TABLE IF NOT EXISTS members (household TEXT PRIMARY KEY, hello BLOB NOT NULL);
CREATE TABLE IF NOT EXISTS readings (
    household TEXT, number INTEGER, time_s REAL NOT NULL, reading BLOB NOT NULL,
    PRIMARY KEY (household, number)
);
CREATE INDEX IF NOT EXISTS readings_by_time ON readings (time_s);
CREATE TABLE IF NOT EXISTS events (time_s REAL, kind TEXT, household TEXT, detail TEXT);
CREATE INDEX IF NOT EXISTS events_by_time ON events (time_s);
CREATE TABLE IF NOT EXISTS traffic (household TEXT PRIMARY KEY, messages INTEGER, bytes INTEGER);
CREATE TABLE IF NOT EXISTS streets (digest TEXT PRIMARY KEY, feeder BLOB, drawing BLOB);
CREATE TABLE IF NOT EXISTS periods (time_s REAL NOT NULL, period BLOB NOT NULL);
"""
_ADD_READING = """
INSERT OR IGNORE INTO readings SELECT ?1, ?2, ?3, ?4 WHERE NOT EXISTS (
    SELECT 1 FROM readings
    WHERE household = ?1 AND number > ?2 - ?5 AND number < ?2 + ?5 AND +time_s = ?3
)
"""


class TrialLog(Database):
    """A home's numbers are its system's time in microseconds. Two readings of one step, with
    numbers less than `twin_us` apart, were thus taken together, by a home and a copy of it.
    """

    def __init__(self, path: Path) -> None:
        self.twin_us = 0
        self._members: dict[str, bytes] = {}
        super().__init__(path, FORMAT, _TABLES, durable=True)

    def _changed_over(self) -> None:
        super()._changed_over()
        for row in list(self._members.items()):
            self.sql.execute("REPLACE INTO members VALUES (?, ?)", row)

    def next_epoch(self) -> int:
        """No lower than the system's time, so that it rises even if this file is lost."""
        epoch: int = max((self.recall("epoch") or 0) + 1, int(time.time()))
        self.keep("epoch", epoch)
        self.commit()
        return epoch

    def members(self) -> list[Hello]:
        """One that cannot be read joins again."""
        hellos = []
        for name, data in self.sql.execute("SELECT household, hello FROM members"):
            with suppress(DecodeError, TypeError):
                hellos.append(decode_record(data, Hello))
                self._members[name] = data
        return hellos

    def add_member(self, hello: Hello) -> None:
        name, data = hello.household, encode(hello)
        if self._members.get(name) != data:
            self.sql.execute("REPLACE INTO members VALUES (?, ?)", (name, data))
            self._members[name] = data

    def remove_member(self, household: str) -> None:
        self._members.pop(household, None)
        self.sql.execute("DELETE FROM members WHERE household = ?", (household,))

    def add_readings(self, backlog: Backlog) -> bool:
        """Returns whether the next `commit` that succeeds will have stored them all.

        A reading that is here already, because its receipt was lost, is passed over.
        """
        name = backlog.household
        for each in backlog.readings:
            if not self.sql.on_disk:  # the home has more room for them than the memory has
                return False
            row = name, each.number, each.time_s, encode(each), self.twin_us
            if self.sql.execute(_ADD_READING, row).rowcount:
                for time_s, kind, detail in each.events:
                    self.add_event(Event(time_s, kind, name, detail))
        return self.sql.on_disk

    def add_event(self, event: Event) -> None:
        self.sql.execute("INSERT INTO events VALUES (?, ?, ?, ?)", event)

    def add_traffic(self, household: str, messages: int, size: int) -> None:
        self.sql.execute(
            "INSERT INTO traffic VALUES (?1, ?2, ?3) ON CONFLICT (household) DO UPDATE"
            " SET messages = messages + ?2, bytes = bytes + ?3",
            (household, messages, size),
        )


class LogReader(closing["LogReader"]):
    """Reads the log as it was on opening, whether or not a coordinator is writing to it."""

    def __init__(self, path: Path) -> None:
        super().__init__(self)
        self._held = ExitStack()
        try:
            self.sql = self._opened(path, "mode=ro")
        except sqlite3.OperationalError:
            # In a folder that is read-only, SQLite cannot make its index of the write-ahead log.
            ahead = path.with_name(f"{path.name}-wal")
            if ahead.exists() and ahead.stat().st_size:
                scratch = Path(self._held.enter_context(TemporaryDirectory(prefix="feederflex-")))
                for file in path, ahead:
                    shutil.copyfile(file, scratch / file.name)
                self.sql = self._opened(scratch / path.name, "mode=ro")
            else:
                self.sql = self._opened(path, "immutable=1")

    def members(self) -> list[Hello]:
        return [decode_record(data, Hello) for (data,) in self._query("SELECT hello FROM members")]

    def span_s(self, reach_s: float) -> tuple[float, float, int]:
        """The first and last reading within `reach_s` of the median, and how many are further."""
        (total,) = self._query("SELECT count(*) FROM readings").fetchone()
        if not total:
            return 0.0, 0.0, 0
        middle = "SELECT time_s FROM readings ORDER BY time_s LIMIT 1 OFFSET ?"
        (median_s,) = self._query(middle, total // 2).fetchone()
        near = (
            "SELECT min(time_s), max(time_s), count(*) FROM readings WHERE time_s BETWEEN ? AND ?"
        )
        first_s, last_s, count = self._query(
            near, median_s - reach_s, median_s + reach_s
        ).fetchone()
        return first_s, last_s, total - count

    def readings(self, start_s: float, end_s: float) -> Iterator[tuple[str, Reading]]:
        """In order of time, and then in the order in which they were taken."""
        query = (
            "SELECT household, reading FROM readings WHERE time_s >= ? AND time_s < ?"
            " ORDER BY time_s, number"
        )
        for name, data in self._query(query, start_s, end_s):
            yield name, decode_record(data, Reading)

    def events(self, start_s: float, end_s: float) -> list[Event]:
        query = "SELECT * FROM events WHERE time_s >= ? AND time_s < ?"
        return [Event(*row) for row in self._query(query, start_s, end_s)]

    def traffic(self) -> dict[str, tuple[int, int]]:
        return {name: (count, size) for name, count, size in self._query("SELECT * FROM traffic")}

    def close(self) -> None:
        self._held.close()

    def _opened(self, path: Path, how: str) -> sqlite3.Connection:
        with ExitStack() as stack:
            uri = f"{path.resolve().as_uri()}?{how}"
            sql = stack.enter_context(closing(sqlite3.connect(uri, uri=True)))
            sql.execute("BEGIN")
            require_version(sql, FORMAT)
            self._held.push(stack.pop_all())
        return sql

    def _query(self, query: str, *values: Any) -> sqlite3.Cursor:
        return self.sql.execute(query, values)
