"""Whole feeders with one idealisation taken away, over the hours in which their limits bind."""

import pytest

import feederflex
from benchmarks.street import NETWORKS, SUNNY_DAY, figures
from tests.sims.runs import read_run

pytestmark = pytest.mark.slow
SUN = {"time.day_start": "09:00", "time.days": 6.5 / 24}
NOON = {"time.days": 7 / 24}


@pytest.fixture
def cloudy(shared):
    return shared / "cases/street/cloudy.toml"


@pytest.mark.parametrize("mode", ["distributed", "negotiated", "central"])
def test_measured_clouds_and_a_minutes_delay_each_way(cloudy, mode):
    run = figures(mode, SUN | {"link.delay_s": 60}, cloudy)
    assert run.minutes <= 10
    assert run.minutes_10min == 0
    assert run.curtailed_kwh < 40


def test_the_plain_scheme_does_fail_there(cloudy):
    plain = {"link.delay_s": 60, "coordinator.feedback": False}
    assert figures("distributed", SUN | plain, cloudy).minutes > 40


def test_measured_envelopes_curtail_a_third_of_what_the_day_ahead_ones_do(cloudy):
    """Those curtail 340 kWh."""
    run = figures("envelope", SUN, cloudy)
    assert run.minutes_10min == 0
    assert run.curtailed_kwh < 340 / 3


def test_batteries_that_taper():
    run = figures("distributed", NOON | {"battery.model": "detailed"}, "european-lv-high-pv")
    assert run.minutes <= 3


def test_an_overloaded_line():
    changes = SUN | {"time.step_s": 60, "battery.capacity_kwh": 2, "feeder.voltage_max_pu": 1.2}
    changes |= {"coordinator.curtailment": True}
    assert figures("none", changes, "cigre-lv").minutes_10min == 120
    assert figures("distributed", changes, "cigre-lv").minutes_10min == 0


def test_envelopes_count_the_homes_that_never_join():
    changes = NOON | {"participants.homes": "1-45"}
    assert figures("envelope", changes, "european-lv-high-pv").minutes_10min == 0


@pytest.mark.parametrize("model", [{}, {"coordinator.model": "none", "model_error": {}}])
def test_the_field_scenario_on_another_network(shared, model):
    """Judged against 230 V, as its homes are, and with 1.05 pu of that without load."""
    street = SUNNY_DAY | NETWORKS["ENWL 1-2"] | {"feeder.base_v": 230, "feeder.source_pu": 1.005}
    none, ours = figures("none", street), figures("distributed", street | model)
    assert none.minutes > 100
    assert ours.minutes <= none.minutes / 5
    assert ours.minutes_10min == 0


def test_the_field_scenario_finds_its_wrong_phases_and_holds_its_limits(tmp_path):
    summary = feederflex.trial("european-lv-field", overrides=SUNNY_DAY, out=tmp_path)
    run = read_run(tmp_path)
    wrong = run.homes.query("participant and phases != believed_phases").household
    assert sorted(run.events.query("kind == 'model.wrong-phase'").household) == sorted(wrong)
    assert len(wrong) > 0
    assert summary["overvoltage_minutes_10min"] == 0
    assert summary["overvoltage_minutes"] <= figures("none", SUNNY_DAY).minutes / 5
    assert summary["total_cost"] <= figures("volt-var", SUNNY_DAY).total_cost
