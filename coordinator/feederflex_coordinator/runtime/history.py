"""The log's own account of the street and of what was in force, so that it can be read alone.

Release 0.1.0 neither wrote the tables `streets` and `periods` nor minds them.
"""

import hashlib
import sqlite3
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import msgspec

from feederflex_coordinator.runtime.trial_log import TrialLog


@dataclass(frozen=True)
class StreetFiles:
    """The content of `feeder.dat` and of `street.dat`."""

    feeder: bytes
    drawing: bytes

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(self.feeder + self.drawing).hexdigest()


class Period(msgspec.Struct, frozen=True, omit_defaults=True):
    """`street` is the digest of its files, and `mode` is `None` during a pause.

    `other_mode` names the homes that could not follow, and `shadow` those that only watched. With
    `only_shadow`, no home did more.
    """

    street: str
    mode: str | None
    export_limit_kw: float | None = None
    import_limit_kw: float | None = None
    other_mode: tuple[str, ...] = ()
    shadow: tuple[str, ...] = ()
    only_shadow: bool = False


def note_period(log: TrialLog, now_s: float, period: Period, files: StreetFiles) -> None:
    """Unless it is the one that the log ends with. A log that was begun afresh thus gets it too."""
    sql, data = log.sql, msgspec.msgpack.encode(period)
    if sql.execute("SELECT period FROM periods ORDER BY rowid DESC LIMIT 1").fetchone() != (data,):
        row = files.digest, files.feeder, files.drawing
        sql.execute("INSERT OR IGNORE INTO streets VALUES (?, ?, ?)", row)
        sql.execute("INSERT INTO periods VALUES (?, ?)", (now_s, data))


def read_periods(sql: sqlite3.Connection) -> Iterator[tuple[float, Period]]:
    """Each with its start, in the order in which they were noted."""
    if sql.execute("SELECT 1 FROM sqlite_master WHERE name = 'periods'").fetchone():
        for time_s, data in sql.execute("SELECT time_s, period FROM periods ORDER BY rowid"):
            yield time_s, msgspec.msgpack.decode(data, type=Period)


def read_street_files(sql: sqlite3.Connection, digest: str) -> StreetFiles:
    query = "SELECT feeder, drawing FROM streets WHERE digest = ?"
    if not (row := sql.execute(query, (digest,)).fetchone()):
        raise sqlite3.DatabaseError("a period's street is missing from it")
    return StreetFiles(*row)
