"""The keys written out here are those that version 0.1.0 gave."""

import json
from dataclasses import replace

import pytest

import feederflex
from feederflex_protocols.modes import BUILT_IN_MODES, MODES
from feederflex_studies.jobs.cluster import Answer
from feederflex_studies.jobs.grid import make_points
from feederflex_studies.jobs.job import JOBS, SIZE, TRIAL
from tests.studies import own_modes

FIRST_KEYS = {
    "none": "4faa621dc4fcec5d683336e3",
    "rule": "4f5cf65ba1aa30df114daed2",
    "local": "6884fa81014875d9fff46519",
    "local-limit": "f8df45a441cd785fb65472f7",
    "distributed": "2c0bbf17fef5015a15a3636e",
    "central": "f4f183a3d0065312d379a67c",
    "flatten": "e457195fdba0fcba3e35965c",
    "volt-var": "d4848f29a14e269e02d6d562",
    "envelope": "52bda6c3644fa3a3c578fa93",
    "negotiated": "3bdfa17c07f94208e2fd6b78",
    "idle": "70aedc0d08ec471fc0f4bcf9",
}


@pytest.fixture
def street(tmp_path, monkeypatch):
    monkeypatch.setitem(MODES, "idle", own_modes.IDLE)
    (tmp_path / "street.toml").write_text('time.days = 0.01\nfeeder.source = "radial-18"\n')
    return tmp_path / "street.toml"


def points(street, modes, job=TRIAL):
    return make_points(street, {}, {"mode": modes}, job)[0]


def test_every_mode_and_job_finds_its_first_key(street):
    assert [each.first_key for each in points(street, list(FIRST_KEYS))] == [*FIRST_KEYS.values()]
    [sizing], _ = make_points(street, {}, {"size.horizon": [12]}, SIZE)
    assert sizing.first_key == "1dd702eac2dbb74ac55f50f1"


def test_a_key_outlasts_a_move_of_the_code_but_not_another_class_of_a_users(street, monkeypatch):
    rule, idle = points(street, ["rule", "idle"])
    for registry in (MODES, BUILT_IN_MODES):
        monkeypatch.setitem(registry, "rule", replace(rule.mode, policy="moved:Rule"))
    monkeypatch.setitem(JOBS, "trial", replace(TRIAL, function="moved:run"))
    [moved] = points(street, ["rule"], JOBS["trial"])
    assert (moved.key, moved.first_key) == (rule.key, rule.first_key)
    monkeypatch.setitem(MODES, "idle", own_modes.RAISING)
    [other] = points(street, ["idle"], JOBS["trial"])
    assert {other.key, other.first_key}.isdisjoint({idle.key, idle.first_key})


def test_a_later_version_resumes_the_first_ones_sweep(street, tmp_path, monkeypatch, caplog):
    out, keys = tmp_path / "out", [FIRST_KEYS["none"], FIRST_KEYS["central"]]
    (out / "sweep.points").mkdir(parents=True)
    (out / "sweep.json").write_text(json.dumps({"format": 1, "keys": ["mode"], "points": keys}))
    (out / f"sweep.points/{keys[1]}.json").write_text('{"total_cost": 1}')
    monkeypatch.setattr("feederflex_studies.sweep.version", lambda _: "0.2.0")
    monkeypatch.setattr(
        "feederflex_studies.sweep.run_points",
        lambda job, bundle, left, *_: (Answer(each, {"total_cost": 2}, True) for each in left),
    )
    options = {"modes": ["none", "central"], "out": out}
    for reused in (1, 2):
        with pytest.raises(feederflex.InputError, match="another grid"):
            feederflex.sweep(street, days=0.02, **options)
        result = feederflex.sweep(street, **options)
        assert result["reused"] == reused
        assert result["rows"] == [
            {"mode": "none", "failure": None, "total_cost": 2},
            {"mode": "central", "failure": None, "total_cost": 1},
        ]
    assert caplog.text.count("reusing 1 of the points from feederflex 0.1.0. This is 0.2.0") == 2
