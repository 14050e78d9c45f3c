import pytest

import feederflex
from tests.sims.runs import run

NOON = {"time.day_start": "09:00", "time.days": 7 / 24, "time.step_s": 60}
LP = {"options.central.losses": "lp"}
# The true PV is 15 % above the forecast: three standard errors.
EDGE = {"agent.pv_forecast_scale": 1 / 1.15}
MISMATCH = {
    "battery.plant": {"capacity": 0.85, "converter_loss": 1.5, "resistance": 2.0, "recovery": 0.5}
}


def outside(summary):
    return [summary[f"{kind}_minutes"] for kind in ("overvoltage", "undervoltage", "overload")]


def test_the_sunny_day_breaks_both_limits_without_control():
    over, _, overload = outside(feederflex.trial("cigre-lv", mode="none", overrides=NOON))
    assert min(over, overload) > 100


@pytest.mark.slow
def test_central_control_holds_them_at_the_edge_of_the_box():
    summary = feederflex.trial("cigre-lv", overrides=NOON | LP | EDGE)
    assert outside(summary) == [0, 0, 0]
    assert summary["events"]["realtime.optimal"] == summary["steps"]


@pytest.mark.slow
def test_batteries_that_fill_sooner_than_believed_cost_a_step_but_no_ten_minute_mean():
    summary = feederflex.trial("cigre-lv", overrides=NOON | LP | EDGE | MISMATCH)
    assert summary["overvoltage_minutes_10min"] == summary["overload_minutes_10min"] == 0


@pytest.mark.slow
def test_a_schedule_that_is_not_robust_has_to_curtail_at_the_edge_of_the_box():
    """Homes that save on their bills keep their batteries as full as the forecast allows."""
    bills = {"tariff.buy_price": 0.25, "tariff.sell_price": 0.05, "agent.wear_cost": 0.2}
    changes = LP | EDGE | bills | {"options.central.objective": "bills", "battery.soc": 0.7}
    changes |= {"time.step_s": 120, "time.days": 0.7}
    robust, plain = (
        feederflex.trial("cigre-lv", overrides=changes | {"options.central.robust": flag})
        for flag in (True, False)
    )
    assert outside(robust) == [0, 0, 0]
    assert plain["curtailed_kwh"] > 5 * robust["curtailed_kwh"]


def test_ageing_is_accounted_from_the_map_in_every_mode(tmp_path):
    """An idle battery at half charge, on a map with 1e-5 an hour there, above the hull's 0."""
    fades = {0: 0, 0.5: 1e-5, 1: 0}
    rows = [f"{c},{soc},{fade}" for c in (-1, 1) for soc, fade in fades.items()]
    (tmp_path / "map.csv").write_text("\n".join(["c_rate,soc,fade_per_hour", *rows]))
    changes = NOON | {"battery.ageing": str(tmp_path / "map.csv"), "battery.soc": 0.5}
    result = run(tmp_path / "run", changes, "cigre-lv", mode="none")
    assert result.summary["capacity_fade_kwh"] == pytest.approx(18 * 20 * 7e-5)


def test_lifetime_is_longer_with_ageing_in_the_scheduler():
    result = feederflex.lifetime(chemistries=["nmc"], days=2, update_hours=12)["chemistries"]["nmc"]
    aware, heedless = result["with_ageing"], result["without_ageing"]
    assert aware["years_to_80_percent"] > heedless["years_to_80_percent"]
    left_kwh = sum(each["capacity_kwh"] for each in aware["batteries"].values())
    assert aware["years_to_80_percent"] == pytest.approx(0.2 / (1 - left_kwh / 360) * 2 / 365.25)


@pytest.mark.slow
def test_the_whole_day():
    minutes = {"time.step_s": 60}
    milp, lp = (feederflex.trial("cigre-lv", overrides=minutes | each) for each in ({}, LP))
    assert (milp["steps"], outside(milp), outside(lp)) == (1440, [0, 0, 0], [0, 0, 0])
    assert milp["battery_loss_kwh"] < 0.9 * lp["battery_loss_kwh"]


@pytest.mark.slow
def test_noon_in_steps_of_ten_seconds():
    noon = {"time.day_start": "12:00", "time.days": 1 / 48}
    ours, none = (feederflex.trial("cigre-lv", mode=m, overrides=noon) for m in ("central", "none"))
    assert (ours["steps"], outside(ours)) == (180, [0, 0, 0])
    assert none["overvoltage_minutes"] == pytest.approx(30)


@pytest.mark.slow
def test_the_european_month_in_the_quarter_hours_of_its_data():
    changes = {"time.step_s": 900}
    summary = feederflex.trial(mode="central", start="2016-06-01", days=30, overrides=changes)
    assert summary["voltage_max_pu_10min"] <= 1.1
