"""`trial --dashboard`, looked at from its progress callback, between steps."""

import json

import pytest

import feederflex
from feederflex import InputError
from feederflex_sims.live_view import lockstep
from tests.coordinator.live_view.viewing import NAMES, fetch, metrics, street_overrides
from tests.ports import free_address
from tests.sims.deployment.rig import until
from tests.sims.street import figures
from tests.studies.report.test_street import SWAPPED

STEPS = 8


@pytest.fixture
def overrides(tmp_path):
    crash = {"homes": NAMES[:1], "after_s": 120}
    return street_overrides(tmp_path) | {"time.days": STEPS / 1440, "crashes": [crash]}


@pytest.mark.parametrize(
    "how",
    [
        {"mode": "distributed"},
        {"mode": "volt-var"},
        pytest.param({"mode": "rule", "launch": "processes", "workers": 1}, marks=pytest.mark.slow),
    ],
)
def test_lockstep_is_shown_and_paced_and_otherwise_unchanged(how, overrides, monkeypatch):
    monkeypatch.setattr(lockstep, "POST_EVERY_S", 0.001)
    address, seen = free_address(), {}

    def look(done, steps):
        if done == steps:
            until(lambda: metrics(address).get(("feederflex_rounds_total",)) == steps)
            seen.update(metrics(address))

    watched = feederflex.trial(
        overrides=overrides, dashboard=address, speed=2400, progress=look, **how
    )
    assert [seen["feederflex_home_up", name] for name in NAMES] == [0, 1]
    assert seen["feederflex_home_silent_seconds", NAMES[0]] >= 360
    assert watched["wall_s"] >= STEPS * 60 / 2400
    assert figures(watched) == figures(feederflex.trial(overrides=overrides, mode=how["mode"]))
    with pytest.raises(ConnectionRefusedError):
        fetch(address, "/healthz")


def test_suspects_stand_until_the_coordinator_crashes(monkeypatch):
    monkeypatch.setattr(lockstep, "POST_EVERY_S", 0)
    address, seen = free_address(), {}

    def look(done, steps):
        if done in (60, steps):
            until(lambda: metrics(address).get(("feederflex_rounds_total",)) == done)
            seen[done] = metrics(address)

    crash = {"time.days": 62 / 1440, "crashes": [{"coordinator": True, "after_s": 61 * 60}]}
    feederflex.trial(overrides=SWAPPED | crash, dashboard=address, speed=6000, progress=look)
    assert {key[1:] for key in seen[60] if key[0] == "feederflex_home_suspect"} == {
        ("b", "School 1", "c"),  # the labels come sorted: found, household, on_file
        ("c", "School 2", "b"),
    }
    assert seen[60]["feederflex_alarms", "notice"] == 1
    assert [seen[done]["feederflex_suspect_homes",] for done in (60, 62)] == [2, 0]


@pytest.mark.slow
def test_on_the_wall_clock_the_coordinator_serves_it(overrides, capsys):
    address, streets = free_address(), []

    def look(*_):
        streets.append(json.loads(fetch(address, "/street.json")[1]))

    feederflex.trial(overrides=overrides, clock="wall", speed=240, dashboard=address, progress=look)
    assert (streets[0]["households"], streets[0]["mode"]) == (NAMES, "distributed")
    assert f"http://{address}/" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"dashboard": "0.0.0.0:7780"}, "needs a token"),
        ({"dashboard": True, "clock": "wall", "mode": "none"}, "no coordinator"),
    ],
)
def test_a_refusal_comes_before_anything_is_written(options, cause, overrides, tmp_path):
    with pytest.raises(InputError, match=cause):
        feederflex.trial(overrides=overrides, out=tmp_path / "run", **options)
    assert not (tmp_path / "run").exists()
