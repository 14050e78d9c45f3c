import pytest

import feederflex
from feederflex_sims.scenario.setup import load_setup
from feederflex_sims.studies.yardstick import yardstick

MIDDAY = {"time.day_start": "10:00", "time.days": 4 / 24, "time.step_s": 900}


def test_with_nothing_to_control_it_is_what_the_plant_gives():
    changes = {"pv.homes": "none", "battery.homes": "none", "time.days": 1.5, "time.step_s": 900}
    best, plant = (
        yardstick(load_setup("european-lv", changes)),
        feederflex.trial(mode="none", overrides=changes),
    )
    for key in ("bill_total", "loss_cost", "total_cost"):
        assert best[key] == pytest.approx(plant[key], rel=1e-5)


@pytest.mark.parametrize(
    "scenario", ["european-lv", pytest.param("european-lv-high-pv", marks=pytest.mark.month)]
)
def test_no_mode_within_the_limits_is_cheaper(scenario):
    best = yardstick(load_setup(scenario, MIDDAY))
    assert best["outcome"] == "optimal"
    for mode in ("distributed", "central", "envelope"):
        summary = feederflex.trial(scenario, mode=mode, overrides=MIDDAY)
        assert best["total_cost"] < summary["total_cost"]
