"""June 2016 on the European feeder. The figures for `none` were computed independently."""

from functools import cache

import pytest

import feederflex

pytestmark = pytest.mark.slow


@cache
def month(mode):
    return feederflex.trial(mode=mode, start="2016-06-01", days=30)


def test_without_control():
    none = month("none")
    energies = [round(none[key]) for key in ("load_kwh", "pv_kwh", "network_loss_kwh")]
    assert energies == [12_017, 12_474, 154]
    assert (round(none["voltage_max_pu"], 4), none["overvoltage_minutes"]) == (1.1137, 1155)


def test_distributed_against_the_local_modes():
    rule, limited, distributed = map(month, ("rule", "local-limit", "distributed"))
    assert distributed["reactive_kvarh"] <= rule["reactive_kvarh"] / 10
    assert distributed["network_loss_kwh"] < limited["network_loss_kwh"] < rule["network_loss_kwh"]
    assert distributed["voltage_max_pu_10min"] <= 1.1
    assert distributed["bill_total"] == pytest.approx(limited["bill_total"], rel=0.01)


def test_caution_costs_under_half_a_percent():
    """Against the paper's plain scheme, which also gives the paper's table."""
    plain = feederflex.trial(start="2016-06-01", days=30, overrides={"coordinator.feedback": False})
    assert (round(plain["reactive_kvarh"]), round(plain["network_loss_kwh"])) == (0, 119)
    assert month("distributed")["total_cost"] <= 1.005 * plain["total_cost"]
