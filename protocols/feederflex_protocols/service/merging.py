"""Adds the rows of an earlier copy that a database lacks, while a service may be writing to it."""

import sqlite3
import time
from contextlib import closing
from pathlib import Path

from feederflex_protocols.service.safe_sql import require_version
from feederflex_protocols.service.sqlite_files import add_tables, quoted_name, tables_of

_ROWS_AT_ONCE = 2000
_PATIENCE_S = 60.0
_REST_S = 0.03  # between batches, for the service to have its turn


def merge(earlier: Path, present: Path) -> dict[str, int]:
    """Returns how many rows each table gained."""
    address = f"{present.resolve().as_uri()}?mode=rw"
    with (
        closing(sqlite3.connect(earlier)) as source,
        closing(sqlite3.connect(address, _PATIENCE_S, uri=True)) as target,
    ):
        require_version(source, target.execute("PRAGMA user_version").fetchone()[0])
        add_tables(source, target)
        return {table: _merge(source, target, quoted_name(table)) for table in tables_of(source)}


def _merge(source: sqlite3.Connection, target: sqlite3.Connection, table: str) -> int:
    columns = target.execute(f"PRAGMA table_info({table})").fetchall()
    marks = [f"?{k + 1}" for k in range(len(columns))]
    insert = f"INSERT OR IGNORE INTO {table} SELECT {', '.join(marks)}"
    rows = source.execute(f"SELECT * FROM {table}")
    if not any(is_key for *_, is_key in columns):
        if not target.execute(f"PRAGMA index_list({table})").fetchall():
            return _merge_in_order(rows.fetchall(), target, table, insert)
        same = " AND ".join(f"{quoted_name(c[1])} IS {marks[k]}" for k, c in enumerate(columns))
        insert += f" WHERE NOT EXISTS (SELECT 1 FROM {table} WHERE {same})"
    gained = 0
    while batch := rows.fetchmany(_ROWS_AT_ONCE):
        with target:
            gained += target.executemany(insert, batch).rowcount
        time.sleep(_REST_S)
    return gained


def _merge_in_order(
    earlier: list[tuple[object, ...]], target: sqlite3.Connection, table: str, insert: str
) -> int:
    """A table with no key and no index is a short list, whose order matters."""
    with target:
        target.execute("BEGIN IMMEDIATE")
        present, known = target.execute(f"SELECT * FROM {table}").fetchall(), set(earlier)
        rows = [*earlier, *(row for row in present if row not in known)]
        target.execute(f"DELETE FROM {table}")
        target.executemany(insert, rows)
    return len(rows) - len(present)
