"""SQLite files as files: telling damage from a passing fault, setting aside, salvage and copies.

A process loses its locks on a file when it closes any descriptor of it. So nothing here opens a
database that may be in use, except through SQLite.
"""

import contextlib
import itertools
import sqlite3
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from feederflex_protocols.files.private import sync_folder

_DAMAGE = sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_READONLY
_MISUSE = None, sqlite3.SQLITE_ERROR, sqlite3.SQLITE_CONSTRAINT, sqlite3.SQLITE_MISUSE
_COMPANIONS = "-wal", "-shm"
_ROWS_AT_ONCE = 2000


class DamageError(OSError):
    """The file was deleted, replaced or cut short, which SQLite need not notice."""


def _code(error: Exception) -> int | None:
    code = getattr(error, "sqlite_errorcode", None)
    return None if code is None else code & 0xFF


def is_fault(error: sqlite3.Error) -> bool:
    """Whether the file or the disk is to blame, and not the statement."""
    return _code(error) not in _MISUSE


def is_damage(error: Exception) -> bool:
    """Whether this file will never work again, as it would once a full disk has room."""
    return isinstance(error, DamageError) or _code(error) in _DAMAGE


def read_only(path: Path) -> sqlite3.Connection:
    return sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)


def create(path: Path) -> None:
    """Private from the start. SQLite would take an emptied file for a new one."""
    if not path.exists():
        path.touch(mode=0o600)
    elif not path.stat().st_size:
        raise DamageError("it was empty")


class FileWatch:
    """SQLite writes on happily to a file that has lost its name, and all of that would be lost."""

    def __init__(self, path: Path) -> None:
        self._path, self._wal = path, Path(f"{path}-wal")
        main, wal = path.stat(), self._wal.stat()
        self._inodes, self._bytes = (main.st_ino, wal.st_ino), main.st_size
        self.wal_bytes = wal.st_size

    def check(self) -> None:
        try:
            main, wal = self._path.stat(), self._wal.stat()
        except FileNotFoundError:
            raise DamageError("it was deleted") from None
        if (main.st_ino, wal.st_ino) != self._inodes:
            raise DamageError("it was replaced")
        # An operator's VACUUM shortens it too.
        if main.st_size < self._bytes and not (main.st_size and is_sound(self._path)):
            raise DamageError("it was cut short")
        self._bytes, self.wal_bytes = main.st_size, wal.st_size


def is_sound(path: Path) -> bool:
    with contextlib.suppress(sqlite3.Error), contextlib.closing(read_only(path)) as database:
        return bool(database.execute("PRAGMA quick_check(1)").fetchone() == ("ok",))
    return False


def set_aside(path: Path) -> Path | None:
    """Returns its new name, if it was there. Nothing is overwritten."""
    stem = f"{path.stem}-damaged-{datetime.now(UTC):%Y%m%d-%H%M%S}"
    names = (path.with_name(f"{stem}-{k}{path.suffix}") for k in itertools.count(1))
    aside = next(each for each in names if not any(path.parent.glob(f"{each.name}*")))
    for end in (*_COMPANIONS, ""):
        with contextlib.suppress(FileNotFoundError):
            Path(f"{path}{end}").rename(f"{aside}{end}")
    return aside if aside.exists() else None


def tables_of(database: sqlite3.Connection) -> list[str]:
    query = "SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT LIKE 'sqlite_%'"
    return [name for (name,) in database.execute(query).fetchall()]


def quoted_name(name: str) -> str:
    return '"{}"'.format(name.replace('"', '""'))


def add_tables(source: sqlite3.Connection, target: sqlite3.Connection) -> None:
    """Those that only `source` has, empty."""
    for table in set(tables_of(source)).difference(tables_of(target)):
        query = "SELECT sql FROM sqlite_master WHERE name = ?"
        target.execute(source.execute(query, (table,)).fetchone()[0])


def copy_rows(source: sqlite3.Connection, target: sqlite3.Connection) -> None:
    """A row whose key is there already is passed over."""
    add_tables(source, target)
    for table in map(quoted_name, tables_of(source)):
        for row in source.execute(f"SELECT * FROM {table}"):
            _insert(target, table, row)


def salvage(source: sqlite3.Connection | Path | None, target: sqlite3.Connection) -> str:
    """Copies what can be read, and says what could not. Only a fault of `target` is raised."""
    lost = []
    with contextlib.ExitStack() as stack:
        if isinstance(source, Path):
            try:
                source = stack.enter_context(contextlib.closing(read_only(source)))
                # With this, SQLite reads a file that is shorter than its header says.
                source.execute("PRAGMA writable_schema = ON")
            except sqlite3.Error:
                source = None
        if source:
            with contextlib.suppress(sqlite3.Error):
                add_tables(source, target)
        for table in tables_of(target):
            count, whole = 0, False
            for row in _readable(source, quoted_name(table)) if source else ():
                if not (whole := row is None):
                    _insert(target, quoted_name(table), row)
                    if not (count := count + 1) % _ROWS_AT_ONCE:
                        target.commit()
            if not whole:
                name = "saved state" if table == "kept" else table
                lost.append(f"{name} after the first {count:,}" if count else f"all {name}")
    return f"Lost: {', '.join(lost)}" if lost else "Nothing was lost"


def replace_with_copy(database: sqlite3.Connection, path: Path) -> None:
    """`database` is open on `path`, and must be closed after.

    The copy has the same pages, so the old log does it no harm if the process dies halfway.
    """
    draft = path.with_name(f".{path.name}.draft")
    try:
        draft.unlink(missing_ok=True)
        snapshot(database, draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    sync_folder(path.parent)
    for end in _COMPANIONS:
        Path(f"{path}{end}").unlink(missing_ok=True)


def snapshot(database: sqlite3.Connection, path: Path) -> None:
    """As it is at one moment, whoever writes to it meanwhile."""
    path.touch(mode=0o600)
    with contextlib.closing(sqlite3.connect(path)) as copy:
        database.backup(copy)


def _readable(source: sqlite3.Connection, table: str) -> Iterator[Any]:
    """Its rows, and then `None` if that was all of them."""
    with contextlib.suppress(sqlite3.Error):
        yield from source.execute(f"SELECT * FROM {table}")
        yield None


def _insert(target: sqlite3.Connection, table: str, row: tuple[Any, ...]) -> None:
    target.execute(f"INSERT OR IGNORE INTO {table} VALUES ({', '.join('?' * len(row))})", row)
