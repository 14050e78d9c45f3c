from itertools import count
from types import SimpleNamespace

import pytest

import feederflex
from feederflex_sims.pace import Pace
from feederflex_studies.sizing.study import _paced


@pytest.fixture(autouse=True)
def _a_second_a_call(monkeypatch):
    monkeypatch.setattr("feederflex_sims.pace.time", SimpleNamespace(monotonic=count().__next__))


@pytest.mark.parametrize(
    ("total", "least", "expected"),
    [(3000, 1, None), (9000, 1, "2.5 hours"), (864_000, 1, "10 days"), (9000, 20, None)],
)
def test_long_work_gets_one_warning(caplog, total, least, expected):
    told = []
    pace = Pace("it", lambda done, _: told.append(done), least)
    for done in range(10):
        pace(done, total)
    warning = f"warning: it will take about {expected} at its pace so far"
    assert (caplog.messages, told) == ([warning] if expected else [], list(range(10)))


def test_ten_years_in_seconds_warn_within_the_first_steps(caplog):
    def stop(done, _):
        if done == 6:
            raise KeyboardInterrupt

    street = {"feeder.source": "radial-18", "pv.homes": "1", "battery.homes": "1"}
    with pytest.raises(KeyboardInterrupt):
        feederflex.trial(
            mode="none", days=3660, overrides=street | {"time.step_s": 1}, progress=stop
        )
    assert "mode none, with 316,224,000 steps, will take about 3,660 days" in caplog.text


def test_a_sizing_warns_of_a_long_stage_and_of_a_long_search(caplog):
    tell = _paced(None)
    for done in range(1, 9):
        tell({"stage": "no storage", "done": done, "total": 7206})
        tell({"stage": f"iteration {done}", "done": 1, "total": 1, "seconds_left": 1800 * done})
    assert "the search for the sizes will take about 1.5 hours" in caplog.messages[0]
    assert ["'no storage' will take about 2.0 hours" in m for m in caplog.messages[1:]] == [True]
