import pytest

import feederflex
from feederflex_sims.scenario.setup import load_setup
from feederflex_studies.benchmark.cost import least_cost

MIDDAY = {"time.day_start": "10:00", "time.days": 4 / 24, "time.step_s": 900}


def test_with_nothing_to_control_it_is_what_the_plant_gives():
    changes = {"pv.homes": "none", "battery.homes": "none", "time.days": 1.5, "time.step_s": 900}
    best, plant = (
        least_cost(load_setup("european-lv", changes)),
        feederflex.trial(mode="none", overrides=changes),
    )
    for key in ("bill_total", "loss_cost", "total_cost"):
        assert best[key] == pytest.approx(plant[key], rel=1e-5)


@pytest.mark.parametrize(
    "scenario", ["european-lv", pytest.param("european-lv-high-pv", marks=pytest.mark.slow)]
)
def test_no_mode_within_the_limits_is_cheaper(scenario):
    best = least_cost(load_setup(scenario, MIDDAY))
    assert best["outcome"] == "optimal"
    for mode in ("distributed", "central", "envelope"):
        summary = feederflex.trial(scenario, mode=mode, overrides=MIDDAY)
        assert best["total_cost"] < summary["total_cost"]


def test_energy_left_in_the_batteries_is_credited():
    """Half of 0.05 / 0.95 and 0.246 · 0.95, for each kWh that the batteries gain."""
    summary = feederflex.trial(mode="rule", overrides=MIDDAY)
    net_kwh = summary["import_kwh"] - summary["export_kwh"]
    gained_kwh = net_kwh - summary["load_kwh"] + summary["pv_kwh"] - summary["battery_loss_kwh"]
    assert summary["stored_value"] == pytest.approx(0.143166 * gained_kwh, rel=1e-5)
    assert gained_kwh > 30


def test_there_is_none_when_selling_pays_more_than_buying():
    best = least_cost(load_setup("european-lv", MIDDAY | {"tariff.sell_price": 0.4}))
    assert (best["total_cost"], "selling" in best["failure"]) == (None, True)


@pytest.mark.slow
def test_an_array_of_no_size_counts_as_none():
    small = {"time.days": 1 / 24, "pv.inverter_kva": None, "pv.homes": "2-4"}
    without, empty = (
        least_cost(load_setup("european-lv", MIDDAY | small | more))
        for more in ({}, {"homes.LOAD1.pv.peak_kw": 0})
    )
    assert empty["total_cost"] == pytest.approx(without["total_cost"])
