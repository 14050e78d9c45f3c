"""The SQLite file in which a service keeps what must outlast it."""

import sqlite3
from pathlib import Path
from typing import Any

import msgpack


class Database:
    """Besides its own tables, it has named values. Raises `sqlite3.Error` if it is unusable.

    A commit always survives `kill -9`. If `durable`, it survives a power cut too.
    """

    def __init__(self, path: Path, version: int, tables: str, durable: bool) -> None:
        path.touch(mode=0o600)
        self.sql = sqlite3.connect(path)
        try:
            require_version(self.sql, version)
            self.sql.executescript(
                f"""
                PRAGMA journal_mode = WAL;
                PRAGMA synchronous = {"FULL" if durable else "NORMAL"};
                BEGIN;
                CREATE TABLE IF NOT EXISTS kept (name TEXT PRIMARY KEY, value BLOB NOT NULL);
                {tables}
                PRAGMA user_version = {version};
                COMMIT;
                """
            )
            self._kept: dict[str, bytes] = dict(self.sql.execute("SELECT name, value FROM kept"))
        except sqlite3.Error:
            self.sql.close()
            raise

    def recall(self, name: str) -> Any:
        """`None` if nothing is kept under this name. Lists come back as tuples."""
        data = self._kept.get(name)
        return None if data is None else msgpack.unpackb(data, use_list=False)

    def keep(self, name: str, value: Any) -> None:
        """A value that has not changed is not written, which spares a flash card."""
        data = msgpack.packb(value)
        if self._kept.get(name) != data:
            self.sql.execute("REPLACE INTO kept VALUES (?, ?)", (name, data))
            self._kept[name] = data

    def commit(self) -> None:
        self.sql.commit()

    def close(self) -> None:
        self.sql.commit()
        self.sql.close()


def require_version(connection: sqlite3.Connection, version: int) -> None:
    (found,) = connection.execute("PRAGMA user_version").fetchone()
    if found not in (0, version):
        raise sqlite3.DatabaseError(f"it has format {found}; this feederflex reads {version}")
