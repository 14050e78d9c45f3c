"""The SQLite file in which a service keeps what must outlast it."""

import contextlib
import shutil
import time
from pathlib import Path
from typing import Any

import msgpack

from feederflex_protocols.service.alarms import Alarms
from feederflex_protocols.service.safe_sql import SafeSql

_LOW_DISK_BYTES = 100 * 2**20
_DAMAGE_SHOWN_S = 7 * 86_400
_KEPT = "CREATE TABLE IF NOT EXISTS kept (name TEXT PRIMARY KEY, value BLOB NOT NULL);"


class Database:
    """Besides its own tables, it has named values. Only a newer format raises `sqlite3.Error`.

    A commit always survives `kill -9`. If `durable`, it survives a power cut too.
    """

    def __init__(self, path: Path, version: int, tables: str, durable: bool) -> None:
        self._path = path
        self._kept: dict[str, bytes] = {}
        self.sql = SafeSql(path, version, _KEPT + tables, durable, self._changed_over)
        self.sql.open()

    def recall(self, name: str) -> Any:
        """`None` if nothing readable is kept under this name. Lists come back as tuples."""
        with contextlib.suppress(KeyError, ValueError, TypeError):
            return msgpack.unpackb(self._kept[name], use_list=False)
        return None

    def keep(self, name: str, value: Any) -> None:
        """A value that has not changed is not written, which spares a flash card."""
        data = msgpack.packb(value)
        if self._kept.get(name) != data:
            self.sql.execute("REPLACE INTO kept VALUES (?, ?)", (name, data))
            self._kept[name] = data

    def commit(self) -> bool:
        """Whether all that was written is now on the disk."""
        return self.sql.commit()

    def review(self, alarms: Alarms) -> None:
        fault = f"{self._path} cannot be written, so nothing is being stored: {self.sql.fault}"
        alarms.set("state.unwritable", None if self.sql.on_disk else fault, critical=True)
        at_s, damage = self.recall("damage") or (0.0, None)
        alarms.set("state.damaged", damage if abs(time.time() - at_s) < _DAMAGE_SHOWN_S else None)
        with contextlib.suppress(OSError):
            low = shutil.disk_usage(self._path.parent).free < _LOW_DISK_BYTES
            text = f"less than {_LOW_DISK_BYTES >> 20} MB is free for {self._path}"
            alarms.set("disk.low", text if low else None)

    def close(self) -> None:
        self.sql.close()

    def _changed_over(self) -> None:
        """The named values in use are newer than any that the file has."""
        if self.sql.damage:
            self._kept["damage"] = msgpack.packb(self.sql.damage)
        found = dict(self.sql.execute("SELECT name, value FROM kept"))
        self._kept = found | self._kept
        for row in self._kept.items() - found.items():
            self.sql.execute("REPLACE INTO kept VALUES (?, ?)", row)
