"""A connection to an SQLite file, from which no fault of the disk gets out.

While the file cannot be written, a database in memory stands in for it, and its rows are moved over
later. A damaged file is set aside, and a new one takes what can still be read. So only `commit` can
say that something is stored.
"""

import contextlib
import sqlite3
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from feederflex_protocols.service import sqlite_files
from feederflex_protocols.service.sqlite_files import FileWatch, is_damage, is_fault

RETRY_S = 10.0
# A reader that stays in a transaction keeps the write-ahead log from being used again.
MOST_WAL_BYTES = 64 * 2**20
_MEMORY_PAGES = 4096  # 16 MB
_BUSY_S = 2.0


class FormatError(sqlite3.DatabaseError):
    """The file is sound, and from a newer feederflex."""


class Rows:
    """A cursor that has been read to its end, so that it cannot fail later."""

    def __init__(self, cursor: sqlite3.Cursor | None = None) -> None:
        self._rows: list[Any] = cursor.fetchall() if cursor else []
        self.rowcount = cursor.rowcount if cursor else 0

    def __iter__(self) -> Iterator[Any]:
        return iter(self._rows)

    def fetchone(self) -> Any:
        return self._rows[0] if self._rows else None


class SafeSql:
    """`changed_over` is called when the tables have become another file's, or the memory's.

    `fault` is why it last left the disk. `damage` is when a file was last set aside, and the loss.
    """

    def __init__(
        self, path: Path, version: int, tables: str, durable: bool, changed_over: Callable[[], None]
    ) -> None:
        self._path, self._version, self._durable = path, version, durable
        self._schema = f"BEGIN; {tables} PRAGMA user_version = {version}; COMMIT;"
        self._changed_over = changed_over
        self._uncommitted: list[tuple[str, Sequence[Any]]] = []
        self._watch: FileWatch | None = None
        self._connection = self._in_memory()
        self._retry_at, self._wal_limit = 0.0, MOST_WAL_BYTES
        self.fault = ""
        self.damage: tuple[float, str] | None = None

    def open(self) -> None:
        """Raises `FormatError` for a newer file."""
        self._reopen()
        if not self.on_disk:
            self._changed_over()

    @property
    def on_disk(self) -> bool:
        return self._watch is not None

    def execute(self, statement: str, values: Sequence[Any] = ()) -> Rows:
        try:
            rows = Rows(self._connection.execute(statement, values))
        except sqlite3.Error as error:
            if not is_fault(error):
                raise
            if not self.on_disk:  # even the memory is full
                return Rows()
            self._fail(error)
            return self.execute(statement, values)
        if self._connection.in_transaction and not statement.startswith("SELECT"):
            self._uncommitted.append((statement, values))
        return rows

    def commit(self) -> bool:
        """Whether all that was written is now on the disk."""
        if self._watch:
            try:
                self._watch.check()
                self._connection.commit()
                self._uncommitted.clear()
                self._bound_wal()
            except (sqlite3.Error, OSError) as error:
                self._fail(error)
        elif time.monotonic() >= self._retry_at:
            self._reopen()
        return self.on_disk

    def close(self) -> None:
        if not self.commit():
            self._reopen()
            self.commit()
        self._connection.close()

    def _in_memory(self) -> sqlite3.Connection:
        memory = sqlite3.connect(":memory:", isolation_level=None)
        memory.executescript(f"{self._schema} PRAGMA max_page_count = {_MEMORY_PAGES};")
        return memory

    def _connect(self) -> sqlite3.Connection:
        self._path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        sqlite_files.create(self._path)
        connection = sqlite3.connect(self._path, timeout=_BUSY_S)
        try:
            require_version(connection, self._version)
            connection.executescript(
                f"""
                PRAGMA journal_mode = WAL;
                PRAGMA cache_size = -256;  -- KiB: rows are appended, and seldom read again
                PRAGMA journal_size_limit = {MOST_WAL_BYTES // 8};
                PRAGMA synchronous = {"FULL" if self._durable else "NORMAL"};
                {self._schema}
                """
            )
        except sqlite3.Error:
            connection.close()
            raise
        return connection

    def _fail(self, error: Exception) -> None:
        """What was not committed is written again, in memory."""
        failed, self._connection = self._connection, self._in_memory()
        self._watch, self.fault = None, str(error)
        self._retry_at = time.monotonic() + RETRY_S
        uncommitted, self._uncommitted = self._uncommitted, []
        for statement, values in uncommitted:
            self.execute(statement, values)
        with contextlib.closing(failed):
            with contextlib.suppress(sqlite3.Error):
                failed.rollback()
            self._changed_over()
            if is_damage(error):
                self._reopen(error, failed)

    def _reopen(
        self, damage: Exception | None = None, old: sqlite3.Connection | None = None
    ) -> None:
        """From memory to the disk, if that works. `old` may still read a file that is gone."""
        self._retry_at, disk = time.monotonic() + RETRY_S, None
        try:
            disk = self._renewed(damage, old) if damage else self._connect()
            sqlite_files.copy_rows(self._connection, disk)
            disk.commit()
            watch = FileWatch(self._path)
        except (sqlite3.Error, OSError) as error:
            if disk:
                disk.close()
            if isinstance(error, FormatError) and not self.fault:
                raise
            self.fault = str(error)
            if is_damage(error) and not damage:
                self._reopen(error)
            return
        self._connection.close()
        self._connection, self._watch = disk, watch
        self._changed_over()

    def _renewed(self, damage: Exception, old: sqlite3.Connection | None) -> sqlite3.Connection:
        aside = sqlite_files.set_aside(self._path)
        where = f"it is now {aside.name}" if aside else "a new one has been started"

        def note(outcome: str) -> None:
            self.damage = time.time(), f"{self._path.name}: {damage}; {where}. {outcome}"

        note("All that it held is lost")
        disk = self._connect()
        try:
            note(sqlite_files.salvage(old or aside, disk))
        except sqlite3.Error:
            disk.close()
            raise
        return disk

    def _bound_wal(self) -> None:
        """The reader is left with the old file, and the service goes on with a copy."""
        if not self._watch or self._watch.wal_bytes <= self._wal_limit:
            return
        _, written, moved = self._connection.execute("PRAGMA wal_checkpoint").fetchone()
        if moved == written:
            return
        try:
            sqlite_files.replace_with_copy(self._connection, self._path)
        except (sqlite3.Error, OSError):  # there is no room for it, or the system forbids it
            self._wal_limit *= 2
            return
        self._connection.close()
        self._connection, self._watch, self._wal_limit = self._in_memory(), None, MOST_WAL_BYTES
        self.fault = "it was being copied"
        self.open()


def require_version(connection: sqlite3.Connection, version: int) -> None:
    (found,) = connection.execute("PRAGMA user_version").fetchone()
    if found not in (0, version):
        raise FormatError(f"it has format {found}; this feederflex reads {version}")
