"""Faults as part of a scenario, in lockstep."""

import pandas as pd
import pytest

import feederflex
from feederflex_protocols.links.impairment import Impairment, LinkFaults
from tests.sims.deployment.rig import STREET
from tests.sims.runs import run

HOUR = STREET | {"time.days": 1 / 24}
EVERYTHING = HOUR | {
    "link": {"loss": 0.1, "delay_s": 10, "jitter_s": 60, "duplication": 0.2},
    "link.partitions": [{"homes": "1-2", "after_s": 300, "for_s": 400}],
    "crashes": [
        {"homes": 3, "after_s": 900, "for_s": 300},
        {"coordinator": True, "after_s": 1800, "for_s": 300},
    ],
    "meter": {"noise_pu": 0.001, "noise_kw": 0.02},
    "meter.failures": [{"homes": 4, "kind": "nan", "after_s": 600, "for_s": 600}],
}


def minutes_in_fallback(result, position):
    home = result.homes["household"][position]
    rows = result.households[result.households["household"] == home].reset_index()
    return rows.index[rows["fallback"]].tolist()


@pytest.mark.parametrize(
    "mode",
    [
        "distributed",
        *(pytest.param(m, marks=pytest.mark.slow) for m in ("envelope", "negotiated")),
    ],
)
def test_launchers_agree_under_every_fault_and_the_seed_matters(tmp_path, mode):
    one = run(tmp_path / "one", EVERYTHING, mode=mode)
    many = run(tmp_path / "many", EVERYTHING, mode=mode, launch="processes", workers=2)
    for table in "households", "events", "homes":
        pd.testing.assert_frame_equal(getattr(one, table), getattr(many, table), check_exact=True)
    assert {"crash.end", "meter.implausible", "report.stale"} <= set(one.summary["events"])
    other = feederflex.trial(mode=mode, overrides=EVERYTHING | {"seed": 1})
    assert other["message_bytes"] != one.summary["message_bytes"]


@pytest.mark.parametrize(
    "how", [{}, pytest.param({"launch": "processes", "workers": 1}, marks=pytest.mark.slow)]
)
def test_with_a_fifth_of_messages_lost_over_voltage_stays_under_a_fifth(how):
    none = feederflex.trial(mode="none")["overvoltage_minutes"]
    lossy = feederflex.trial(mode="distributed", overrides={"link.loss": 0.2}, **how)
    assert lossy["overvoltage_minutes"] < none / 5


@pytest.mark.parametrize("key", ["crashes", "link.partitions"])
def test_an_outage_gives_local_control_within_the_lifetime_and_ends_at_once(tmp_path, key):
    whom = {"coordinator": True} if key == "crashes" else {"homes": 1}
    result = run(tmp_path, HOUR | {key: [whom | {"after_s": 600, "for_s": 600}]})
    minutes = minutes_in_fallback(result, 0)
    assert minutes == list(range(minutes[0], 20))
    assert 10 <= minutes[0] <= 9 + 3
    assert bool(minutes_in_fallback(result, 1)) == (key == "crashes")


def test_a_delay_is_rounded_to_whole_steps(tmp_path):
    quick, slow = (run(tmp_path / str(s), HOUR | {"link.delay_s": s}) for s in (29, 31))
    assert (minutes_in_fallback(quick, 0), minutes_in_fallback(slow, 0)[:2]) == ([], [0, 1])


def test_a_link_keeps_to_its_rates():
    link = Impairment(LinkFaults(3, loss=0.2, delay_s=5, jitter_s=2, duplication=0.1), "up")
    copies = [link.delays_s(0, "home") for _ in range(5000)]
    delays_s = pd.Series([delay_s for each in copies for delay_s in each])
    shares = pd.Series(map(len, copies)).value_counts(normalize=True).sort_index()
    assert shares.tolist() == pytest.approx([0.2, 0.72, 0.08], abs=0.02)
    assert delays_s.quantile([0, 0.5, 1]).tolist() == pytest.approx([5, 6, 7], abs=0.05)


@pytest.mark.parametrize(
    ("crash", "named"),
    [({"homes": "99"}, r"crashes\[0\]\.homes"), ({}, "say what crashes")],
)
def test_a_bad_fault_is_refused_before_anything_is_written(tmp_path, crash, named):
    with pytest.raises(feederflex.InputError, match=named):
        run(tmp_path / "run", HOUR | {"crashes": [crash | {"after_s": 0}]})
    assert not (tmp_path / "run").exists()
