"""What an agent keeps on disk: its core's state, and the readings that await a receipt."""

import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from msgspec import DecodeError
from msgspec.structs import asdict

from feederflex_agents.device import Measurement
from feederflex_protocols.codec import MAX_MESSAGE_BYTES, decode_record, encode
from feederflex_protocols.journal import Event
from feederflex_protocols.messages import MAX_EVENTS, MAX_READINGS, Reading
from feederflex_protocols.service.database import Database

FORMAT = 1
_TABLES = "CREATE TABLE IF NOT EXISTS readings (number INTEGER PRIMARY KEY, reading BLOB NOT NULL);"
# Leaves room for the rest of a `Backlog`, with the longest name.
_BATCH_BYTES = MAX_MESSAGE_BYTES - 1000
_DETAIL_CHARACTERS = 200


class AgentStore(Database):
    """When it holds `capacity` readings, the oldest gives way."""

    def __init__(self, path: Path, capacity: int) -> None:
        self._capacity, self._number, self.waiting = capacity, 0, 0
        super().__init__(path, FORMAT, _TABLES, durable=False)

    def _changed_over(self) -> None:
        super()._changed_over()
        self._count()

    def _count(self) -> None:
        self.waiting, last = self.sql.execute(
            "SELECT count(*), max(number) FROM readings"
        ).fetchone()
        self._number = max(self._number, last or 0, self.recall("delivered") or 0)

    def recall_core(self) -> dict[str, Any]:
        return {part: self.recall(f"core.{part}") for part in self.recall("core") or ()}

    def keep_core(self, saved: Mapping[str, Any]) -> None:
        self.keep("core", list(saved))
        for part, value in saved.items():
            self.keep(f"core.{part}", value)

    def add(
        self,
        now_s: float,
        measured: Measurement,
        fallback: bool,
        bridged: bool,
        events: Sequence[Event],
        prices: tuple[float | None, float | None] | None = None,
    ) -> int:
        """Returns how many readings gave way."""
        # Numbers follow the system's clock, so that a new store does not use old ones again.
        self._number = max(self._number + 1, time.time_ns() // 1000)
        notes = [(e.time_s, e.kind, e.detail[:_DETAIL_CHARACTERS]) for e in events[:MAX_EVENTS]]
        reading = Reading(
            self._number,
            now_s,
            **asdict(measured),
            fallback=fallback,
            bridged=bridged,
            events=tuple(notes),
            prices=prices,
        )
        row = self._number, encode(reading)
        added = self.sql.execute("INSERT OR IGNORE INTO readings VALUES (?, ?)", row).rowcount
        self.waiting += added
        if self.waiting <= self._capacity:
            return 1 - added
        dropped = self.sql.execute(
            "DELETE FROM readings WHERE number IN (SELECT number FROM readings ORDER BY 1 LIMIT ?)",
            (self.waiting - self._capacity,),
        ).rowcount
        self.waiting -= dropped
        return dropped

    def oldest(self) -> tuple[Reading, ...]:
        """As many as fit in one message."""
        readings, size = [], 0
        query = "SELECT number, reading FROM readings ORDER BY number LIMIT ?"
        for number, data in self.sql.execute(query, (MAX_READINGS,)):
            try:
                reading = decode_record(data, Reading)
            except (DecodeError, TypeError):  # it would hold up all the others for good
                self.sql.execute("DELETE FROM readings WHERE number = ?", (number,))
                self.sql.damage = time.time(), "a stored reading was unreadable, and is lost"
                self._changed_over()
                continue
            if (size := size + len(data)) > _BATCH_BYTES:
                break
            readings.append(reading)
        return tuple(readings)

    def delivered(self, number: int) -> bool:
        """Forget the readings up to this one. Returns whether there were any.

        A receipt for a reading that is not here may be for a copy of this home, and is ignored.
        """
        if not self.sql.execute("SELECT 1 FROM readings WHERE number = ?", (number,)).fetchone():
            return False
        self.sql.execute("DELETE FROM readings WHERE number <= ?", (number,))
        self._count()
        self.keep("delivered", self._number)
        return True
