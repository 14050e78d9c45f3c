"""Half a year of a pilot, with all that may befall it. `make soak` runs it whole.

It goes on until both the days and the kills are done, so a slow machine only makes it longer.
"""

import json
import sys
import time
from collections import Counter
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest

import feederflex
from tests.release.services import query
from tests.soak.made_up_home import DAY_S
from tests.soak.street import MODES, Street

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")

CLOCK_CHANGE = datetime(2027, 3, 28, 1, tzinfo=UTC)
# The first is never killed, and the coordinator not in the last third, so that a leak would show.
SPARED, *KILLED = STAYING = "Farm", "Mill 1", "School 1"
VISITOR = "School 2"
MB = 1e6
MOST_MEMORY = {"coordinator": 250 * MB, "agent": 100 * MB}
MOST_GROWTH = {"coordinator": 25 * MB, "agent": 5 * MB}
MOST_DISK = {"coordinator": 15 * MB, "agent": 6 * MB}
NEVER = ("traceback", "strategy.failed", "message.invalid", "join.duplicate", "state.dropped")


def role(name):
    return "coordinator" if name == "coordinator" else "agent"


def mistreat(street, days, kills):
    orders = [{"mode": mode, "resume": True} for mode in MODES[1:]]
    orders += [{"pause": True}, {"alternate": ["distributed", "local", "paused"], "resume": True}]
    for k in range(kills):
        while street.day() < days * k / kills:
            street.tend()
        if k % 7 == 1:
            feederflex.control(street.places["coordinator"], **orders[k // 7 % len(orders)])
        if k % 20 == 0:
            street.deploy([*STAYING, VISITOR])
            street.start(VISITOR)
        elif k % 20 == 10 or (k == kills - 1 and VISITOR in street.processes):
            street.until(lambda: street.works(VISITOR))
            street.deploy(STAYING)
            street.until(
                lambda: VISITOR not in street.status("coordinator").get("members", VISITOR)
            )
            street.kill(VISITOR)
        at_coordinator = k % 5 == 0 and k < 2 * kills / 3
        victim = "coordinator" if at_coordinator else street.random.choice(KILLED)
        if street.random.random() < 0.9:  # the others may still be starting
            street.until(lambda victim=victim: street.works(victim))
        time.sleep(street.random.uniform(0, 0.3))
        street.kill(victim)
        street.start(victim)
    while street.day() < days:
        street.tend()


def check_readings(street, keep_days):
    """Returns the times of those logged, by home."""
    log, times = street.places["coordinator"], {}
    for name in *STAYING, VISITOR:
        place = street.places[name]
        # One whose receipt was lost may come again after retention has deleted it.
        logged = query(log, "SELECT DISTINCT number, time_s FROM ever WHERE household = ?", name)
        waiting = query(place, "SELECT number FROM readings")
        taken = query(place, "SELECT number FROM ever")
        assert {row[:1] for row in logged} | set(waiting) == set(taken), f"{name} lost some"
        times[name] = [time_s for _, time_s in logged]
        assert len(set(times[name])) == len(logged), f"{name} doubled some"
    recent = "SELECT DISTINCT household, number FROM {} WHERE time_s >= ? ORDER BY 1, 2"
    since_s = street.now_s() - keep_days * DAY_S
    assert query(log, recent.format("readings"), since_s) == query(
        log, recent.format("ever"), since_s
    )
    return times


def soak(folder, days, kills, speed):
    keep_days, start = max(days / 3, 30), (CLOCK_CHANGE - timedelta(days / 2)).date()
    with closing(Street(folder, start, speed, keep_days, seed=17)) as street:
        street.deploy(STAYING)
        for name in "coordinator", *STAYING:
            street.start(name)
        mistreat(street, days, kills)
        for name in STAYING:
            street.until(lambda name=name: street.status(name).get("readings_waiting", 99) < 24)
        for name in *STAYING, "coordinator":
            street.stop(name)
    events = Counter()
    for name, place in street.places.items():
        events.update(json.loads(line)["event"] for line in street.log(name).splitlines())
        assert not (place / "breaches").exists(), (place / "breaches").read_text()
        assert max(street.memory[name].values(), default=0) < MOST_MEMORY[role(name)], name
        assert street.disk[name] < MOST_DISK[role(name)], name
    assert not [kind for kind in events if kind.endswith(NEVER)]
    assert not {"state.damaged", "state.unwritable", "policy.failed"} & street.alarms
    return street, check_readings(street, keep_days), events


@pytest.mark.slow
def test_a_short_soak(tmp_path):
    _, times, events = soak(tmp_path, days=2, kills=3, speed=15_000)
    assert all(times[name] for name in STAYING)
    assert events["coordinator.started"] >= 1


@pytest.mark.soak
def test_half_a_year(tmp_path):
    street, times, events = soak(tmp_path, days=180, kills=200, speed=20_000)
    growth = {}
    for name, first_day in (SPARED, 0.25 * street.day()), ("coordinator", 0.75 * street.day()):
        sizes = [size for day, size in street.memory[name].items() if day > first_day]
        growth[name] = max(sizes[len(sizes) // 2 :]) - max(sizes[: len(sizes) // 2])
    [(kept,)] = query(street.places["coordinator"], "SELECT count(*) FROM readings")
    print(f"\n{street.day():.0f} days; {kept:,} readings are kept; alarms: {sorted(street.alarms)}")
    for name in street.places:
        peak_mb, disk_mb = max(street.memory[name].values()) / MB, street.disk[name] / MB
        grown = f", grown by {growth[name] / MB:.1f}" if name in growth else ""
        logged = f"; {len(times[name]):,} readings" if name in times else ""
        print(f"{name}: {peak_mb:.0f} MB of memory{grown}; {disk_mb:.1f} MB on disk{logged}")
    assert all(grown < MOST_GROWTH[role(name)] for name, grown in growth.items())
    assert min(times[SPARED]) < CLOCK_CHANGE.timestamp() < max(times[SPARED])
    assert all(len(own) > 100 for own in times.values())
    assert kept < 0.6 * sum(map(len, times.values()))
    assert {"feed.buy.failed", "feed.buy.missing"} <= street.alarms
    assert events["control.order"] >= 20
    assert events["key.removed"] >= 5
