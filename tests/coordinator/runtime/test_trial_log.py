from contextlib import closing

import pytest

from feederflex_coordinator.runtime.retention import Retention
from feederflex_coordinator.runtime.trial_log import TrialLog
from feederflex_protocols.journal import Event
from feederflex_protocols.messages import Backlog, Reading
from feederflex_protocols.service import safe_sql
from tests.protocols.service.test_database import no_file_may_grow

HOUR_S, DAY_S = 3600, 86_400


def backlog(*times_s, late_us=0):
    values = 1.0, 0.0, 0.0, 0.5, (1.0,), (1.0,), (0.0,), 0.0
    return Backlog("Farm", tuple(Reading(t * 10**6 + late_us, t, *values) for t in times_s))


def times_in(log, table="readings"):
    return [time_s for (time_s,) in log.sql.execute(f"SELECT time_s FROM {table} ORDER BY 1")]


@pytest.fixture
def log(tmp_path):
    with closing(TrialLog(tmp_path / "state.sqlite")) as log:
        yield log


def test_a_home_and_its_copy_log_each_step_once(log):
    """Field fault 32. A step that comes round again an hour later is a new reading."""
    log.twin_us = 60 * 10**6
    for each in (
        backlog(60, 120),
        backlog(60, 120, 180, late_us=900),
        backlog(180, late_us=36 * 10**8),
    ):
        assert log.add_readings(each)
    assert times_in(log) == [60, 120, 180, 180]


def test_no_reading_counts_as_stored_while_the_disk_is_full(log, monkeypatch):
    """Field fault 31."""
    pytest.importorskip("resource")
    monkeypatch.setattr(safe_sql, "RETRY_S", 0.0)
    with no_file_may_grow():
        stored = [log.add_readings(backlog(60, k)) and log.commit() for k in (120, 180)]
    assert stored == [False, False]
    assert log.commit()
    assert log.add_readings(backlog(60, 120, 180))
    assert (log.commit(), times_in(log)) == (True, [60, 120, 180])


def test_old_rows_go_and_the_file_stops_growing(log):
    retention, pages = Retention(log, keep_days=10), []
    for now_s in range(HOUR_S, 40 * DAY_S + 1, HOUR_S):
        log.add_readings(backlog(now_s))
        log.add_event(Event(now_s, "some.kind", "", ""))
        retention.advance(HOUR_S, now_s)
        if not now_s % (7 * DAY_S):  # a restart
            retention = Retention(log, keep_days=10)
        pages.append(log.sql.execute("PRAGMA page_count").fetchone()[0])
    for table in "readings", "events":
        first_s, *_ = kept = times_in(log, table)
        assert 29.5 * DAY_S < first_s <= 30 * DAY_S
        assert kept == list(range(int(first_s), 40 * DAY_S + 1, HOUR_S))
    assert pages[-1] <= pages[15 * 24] + 2


def test_a_clock_that_jumps_ten_years_deletes_nothing(log):
    retention = Retention(log, keep_days=10)
    log.add_readings(backlog(*range(60, 6000, 60)))
    for _ in range(9 * 24):
        retention.advance(HOUR_S, 3650 * DAY_S)
    assert len(times_in(log)) == 99
