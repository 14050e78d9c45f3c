import json
from datetime import datetime, timedelta

import pytest

import feederflex
from tests.cli.commands import cli

BATTERY = {"capacity_kwh": 10, "efficiency": 1}
CAR = {**BATTERY, "power_kw": 1, "charge_kw": 0, "ev_kwh": 10, "ev_kw": 4}


def table(folder, rows, start_hour=0):
    """Hourly rows of load, PV, buying price and selling price."""
    start = datetime(2025, 3, 3, start_hour)
    lines = [f"{start + timedelta(hours=k)},{','.join(map(str, r))}" for k, r in enumerate(rows)]
    path = folder / "day.csv"
    path.write_text("\n".join(["time,load_kw,pv_kw,buy_price,sell_price", *lines]))
    return path


def test_every_limited_reference_home_gets_its_optimum(shared):
    folder = shared / "reference" / "limited-home"
    cases = json.loads((folder / "cases.json").read_text())
    assert len(cases) >= 8
    for case in cases:
        plan = feederflex.plan(folder / case["file"], **case["options"])
        assert plan["cost"] == pytest.approx(case["cost"], abs=1e-3)


@pytest.mark.parametrize(
    ("options", "cost"),
    [
        ({}, 0.1 * 7 + 0.5 * 2),
        ({"import_limit_kw": 5}, 0.1 * 5 + 0.5 * 4),
        ({"charge_kw": 2}, 0.1 * 3 + 0.5 * 6),
        ({"shared_ac_kw": 3}, 0.1 * 4 + 0.5 * 5),
        ({"soc_max": 0.1}, 0.1 * 2 + 0.5 * 7),
        ({"peak_price": 1}, 0.1 * 4.5 + 0.5 * 4.5 + 4.5),
        ({"peak_price": 1, "peak_so_far_kw": 6}, 0.1 * 6 + 0.5 * 3),
        ({"end_value": 0.2, "charge_kw": 9}, 0.1 * 10 + 0.5 * 2),
        ({"soc": 1, "export_limit_kw": 0}, 0.5 * 2),
        ({"soc": 1, "export_limit_kw": 2}, -0.05 * 2 + 0.5 * 2),
    ],
)
def test_each_term_costs_what_it_does_by_hand(tmp_path, options, cost):
    path = table(tmp_path, [(1, 0, 0.1, 0.05), (8, 0, 0.5, 0)])
    plan = feederflex.plan(path, **BATTERY, power_kw=6, **options)
    assert plan["cost"] == pytest.approx(cost, abs=1e-5)


@pytest.mark.parametrize(
    ("start_hour", "count", "window", "charging", "note"),
    [
        (12, 24, "18:30-07:00", {6: 2, 7: 4, 8: 4}, None),
        (0, 24, "18:00-07:00", {0: 4, 1: 4, 2: 2}, "from 2025-03-03 18:00 ends after the plan"),
        (12, 12, "18:00-07:00", {6: 4, 7: 4, 8: 2}, "charged by the plan's end"),
        (0, 48, "00:00-24:00", {0: 4, 1: 4, 2: 2, 24: 4, 25: 4, 26: 2}, "each of 2 stays"),
    ],
)
def test_the_car_charges_in_each_days_window(tmp_path, start_hour, count, window, charging, note):
    path = table(tmp_path, [(1, 0, 0.2, 0)] * count, start_hour)
    plan = feederflex.plan(path, **CAR, ev_window=window)
    assert plan["ev_kw"] == pytest.approx([charging.get(k, 0) for k in range(count)], abs=1e-5)
    about_car = [each for each in plan["notes"] if "car" in each]
    assert [note in each for each in about_car] == ([True] if note else [])


def test_the_command_names_what_cannot_be_had(tmp_path):
    path = table(tmp_path, [(5, 0, 0.2, 0), (1, 0, 0.2, 0)])
    flags = "--capacity-kwh 5 --power-kw 2 --import-limit-kw 3 --peak-price 0.1"
    car = "--ev-kwh 6 --ev-kw 7 --ev-min-kw 1.38 --ev-window 22:00-02:00"
    shown = cli("plan", path, *flags.split(), *car.split()).stdout
    for text in ("ev_kw", "2.00 kWh over", "filled: 4.00 kWh short", "peak of 5.00 kW: 0.5000"):
        assert text in shown


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "--ev-kwh: needs --ev-window"),
        ({"ev_window": "night"}, "--ev-window: 'night' is not a range"),
        ({"ev_window": "10:00-12:00"}, "day.csv: no interval of the plan is in --ev-window"),
        ({"ev_min_kw": 6}, "--ev-min-kw: 6 is above --ev-kw"),
        ({"soc_min": 0.5, "soc_max": 0.4}, "--soc-min: 0.5 is above --soc-max"),
        ({"peak_so_far_kw": 3}, "needs --peak-price"),
        ({"import_limit_kw": float("nan")}, "--import-limit-kw"),
        ({"export_limit_kw": -1}, "--export-limit-kw"),
    ],
)
def test_options_that_make_no_sense_are_refused(tmp_path, options, cause):
    with pytest.raises(feederflex.InputError, match=cause):
        feederflex.plan(table(tmp_path, [(1, 0, 0.2, 0)] * 2), **CAR, **options)
