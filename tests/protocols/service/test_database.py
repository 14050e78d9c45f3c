"""Field faults 31 and 34, on real files."""

import os
import shutil
import sqlite3
import sys
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from feederflex_protocols.service import safe_sql
from feederflex_protocols.service.alarms import Alarms
from feederflex_protocols.service.database import Database

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="deletes files that are open")
TABLES = "CREATE TABLE IF NOT EXISTS rows (number INTEGER PRIMARY KEY, data BLOB);"


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(safe_sql, "RETRY_S", 0.0)
    return tmp_path / "state/state.sqlite"


def opened(path):
    return closing(Database(path, 1, TABLES, durable=False))


def add(database, numbers):
    for number in numbers:
        database.sql.execute("INSERT INTO rows VALUES (?, ?)", (number, bytes(1000)))
    return database.commit()


def numbers_in(path):
    with closing(sqlite3.connect(path)) as reader:
        return [number for (number,) in reader.execute("SELECT number FROM rows")]


def alarms_of(database):
    database.review(alarms := Alarms())
    return {each.name: each for each in alarms.standing() if each.name != "disk.low"}


@pytest.fixture
def filled(path):
    with opened(path) as database:
        database.keep("plan", (1, 2))
        add(database, range(300))
    return path


@contextmanager
def no_file_may_grow():
    import resource

    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize(
    "delete",
    [
        Path.unlink,
        lambda path: Path(f"{path}-wal").unlink(),
        lambda path: shutil.rmtree(path.parent),
    ],
    ids=["file", "write-ahead log", "folder"],
)
def test_a_file_that_is_deleted_while_in_use_is_written_again_whole(filled, delete):
    with opened(filled) as database:
        add(database, [300])
        delete(filled)
        assert add(database, [301])
        assert numbers_in(filled) == list(range(302))
    with opened(filled) as database:
        assert database.recall("plan") == (1, 2)
        assert "was deleted" in (text := alarms_of(database)["state.damaged"].text)
        assert text.endswith("Nothing was lost")


@pytest.mark.parametrize("running", [False, True], ids=["stopped", "running"])
@pytest.mark.parametrize("size", [0, 50, 200_000])
def test_a_file_that_is_cut_short_is_set_aside_and_the_loss_is_named(filled, size, running):
    if not running:
        os.truncate(filled, size)
    with opened(filled) as database:
        if running:
            os.truncate(filled, size)
        assert add(database, [300])
        *saved, last = numbers_in(filled)
        alarm = alarms_of(database)["state.damaged"]
        assert database.recall("plan") == ((1, 2) if running or size > 50 else None)
    (aside,) = filled.parent.glob("state-damaged-*.sqlite")
    assert (saved, last, alarm.critical) == (list(range(len(saved))), 300, False)
    assert aside.name in alarm.text
    if size > 50:  # four rows fill a page of 4096 bytes, and a few pages hold the rest
        assert 160 < len(saved) < 200
        assert f"Lost: rows after the first {len(saved)}" in alarm.text
    else:
        assert "all rows" in alarm.text


def test_a_file_that_may_not_be_written_is_replaced_by_a_copy(filled):
    with filled.open("r+b") as file:  # even root may not write a file of a later "write version"
        file.seek(18)
        file.write(b"\3")
    with opened(filled) as database:
        assert add(database, [300])
        assert "readonly" in alarms_of(database)["state.damaged"].text
    assert numbers_in(filled) == list(range(301))


def test_on_a_full_disk_no_commit_succeeds_and_all_is_stored_once_there_is_room(filled):
    with opened(filled) as database:
        with no_file_may_grow():
            database.keep("plan", (3, 4))
            committed = [add(database, [number]) for number in range(300, 305)]
            alarms = alarms_of(database)
        assert committed == [False] * 5
        assert alarms["state.unwritable"].critical
        assert database.commit()
        assert not alarms_of(database)
    assert numbers_in(filled) == list(range(305))
    assert not list(filled.parent.glob("*damaged*"))
    with opened(filled) as database:
        assert database.recall("plan") == (3, 4)


def test_a_newer_format_is_refused_and_left_alone(filled):
    with closing(sqlite3.connect(filled)) as other:
        other.execute("PRAGMA user_version = 2")
    with pytest.raises(sqlite3.DatabaseError, match="it has format 2"):
        opened(filled)
    assert len(numbers_in(filled)) == 300


def test_a_reader_that_never_leaves_does_not_make_the_write_ahead_log_grow(path, monkeypatch):
    monkeypatch.setattr(safe_sql, "MOST_WAL_BYTES", limit := 5_000_000)
    with opened(path) as database:
        add(database, [0])
        reader = sqlite3.connect(path)
        reader.execute("BEGIN")
        reader.execute("SELECT * FROM rows").fetchall()
        largest = 0
        for first in range(1, 20_001, 100):
            assert add(database, range(first, first + 100))
            largest = max(largest, Path(f"{path}-wal").stat().st_size)
        assert reader.execute("SELECT count(*) FROM rows").fetchone() == (1,)
        reader.close()
        assert add(database, [20_001])
        assert not alarms_of(database)
    assert largest < 1.1 * limit
    assert numbers_in(path) == list(range(20_002))
