import json
from pathlib import Path

import pandas as pd
import pytest

import feederflex
from feederflex.api.inspect import inspect
from tests.cli.commands import cli, cli_json

HEADER = "time,load_kw,pv_kw,buy_price,sell_price\n"
BATTERY = {"capacity_kwh": 10, "power_kw": 1}


def test_plan_gives_every_reference_optimum(shared):
    folder = shared / "reference" / "household"
    cases = json.loads((folder / "cases.json").read_text())
    assert len(cases) >= 7
    for case in cases:
        plan = feederflex.plan(folder / case["file"], **case["options"])
        assert {key: plan[key] for key in case["expected"]} == pytest.approx(
            case["expected"], abs=2e-4
        )


def test_plan_from_the_command_line(tmp_path):
    (tmp_path / "day.csv").write_text(
        HEADER + "2024-06-10 12:00,0,3,0.3,0.1\n2024-06-10 13:00,2,0,0.3,0.1\n"
    )
    options = [
        "plan",
        tmp_path / "day.csv",
        "--capacity-kwh",
        10,
        "--power-kw",
        1,
        "--efficiency",
        1,
    ]
    plan = cli_json(*options, "--critical", "11:00-15:00")
    assert (plan["battery_kw"], plan["feed_in_limit_kw"], plan["cost"]) == (
        [1, -1],
        2,
        pytest.approx(0.1),
    )
    assert "8.00 kWh short" in cli(*options, "--soc-target", 1).stdout


@pytest.mark.parametrize(
    ("day", "hours"), [("2024-03-31", [1, 3, 4]), ("2024-10-27", [1, 2, 2, 3])]
)
def test_plan_over_a_change_of_the_clocks_needs_the_zone(tmp_path, day, hours):
    path = tmp_path / "day.csv"
    path.write_text(
        HEADER + "".join(f"{day} {h:02}:{m},1,0,0.5,0\n" for h in hours for m in ("00", "30"))
    )
    with pytest.raises(feederflex.InputError, match=r"line \d.*--timezone"):
        feederflex.plan(path, **BATTERY)
    assert feederflex.plan(path, **BATTERY, timezone="Europe/Berlin")["cost"] == pytest.approx(
        0.5 * len(hours)
    )


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("2024-06-10 09:00,,0,0.3,0.1", "line 3, load_kw"),
        ("2024-06-10 09:00,1,-2,0.3,0.1", "line 3, pv_kw: -2 is negative"),
        ("2024-06-10 09:00,1,0,nan,0.1", "line 3, buy_price"),
        ("2024-06-10 08:00,2,0,0.3,0.1", "line 3, load_kw: .* another value on line 2"),
        ("2024-06-10 09:00,1,5,0,0.3,0.1", "line 3: 6 values for 5 columns"),
        ("2024-06-10 08:00,1,0,0.3,0.1", "two different times"),
    ],
)
def test_plan_names_the_faulty_cell(tmp_path, row, cause):
    (tmp_path / "day.csv").write_text(f"{HEADER}2024-06-10 08:00,1,0,0.3,0.1\n{row}\n")
    with pytest.raises(feederflex.InputError, match=cause):
        feederflex.plan(tmp_path / "day.csv", **BATTERY)


def test_a_spreadsheet_in_other_units_gives_the_same_plan(tmp_path):
    (tmp_path / "plain.csv").write_text(
        HEADER + "2024-06-13 12:00,0.5,3,0.3,0.1\n2024-06-13 12:30,2,0,0.4,0.1\n"
    )
    (tmp_path / "other.csv").write_text(
        "Date;Time;Export price (ct/kWh);Import price [EUR/MWh];Solar (Wh);Consumption (W)\n"
        "13.06.2024;12:30;10,0;400;0;2000\n13.06.2024;12:00;10,0;300;1500;500\n"
    )
    plain, other = (feederflex.plan(tmp_path / f"{n}.csv", **BATTERY) for n in ("plain", "other"))
    assert other["time"] == plain["time"]
    assert other["grid_kw"] == pytest.approx(plain["grid_kw"])
    assert other["cost"] == pytest.approx(plain["cost"])


def test_import_and_export_are_not_taken_for_load_and_pv(tmp_path):
    (tmp_path / "day.csv").write_text(
        "time,grid consumption kW,solar export kW,buy_price,sell_price\n"
        "2024-06-10 12:00,0,3,0.3,0.1\n2024-06-10 13:00,2,0,0.3,0.1\n"
    )
    with pytest.raises(feederflex.InputError, match="not load and PV"):
        feederflex.plan(tmp_path / "day.csv", **BATTERY)


def test_critical_hours_follow_the_offsets_as_written(tmp_path):
    (tmp_path / "day.csv").write_text(
        HEADER + "2024-06-10 12:00+10:00,0,3,0.3,0.1\n2024-06-10 13:00+10:00,2,0,0.3,0.1\n"
    )
    plan = feederflex.plan(tmp_path / "day.csv", **BATTERY, critical="12:00-13:00")
    assert (plan["time"][0], plan["feed_in_limit_kw"]) == ("2024-06-10T12:00:00+10:00", 2)


def test_a_saved_plan_is_read_back(tmp_path):
    plan = feederflex.plan(Path(__file__).parents[2] / "examples" / "day.csv", **BATTERY)
    table = pd.DataFrame({key: plan[key] for key in ("time", "battery_kw", "grid_kw", "soc")})
    table.to_csv(tmp_path / "plan.csv")
    read = {each["name"]: each["energy_kwh"] for each in inspect(tmp_path / "plan.csv")["series"]}
    assert read == pytest.approx({key: sum(plan[key]) for key in ("battery_kw", "grid_kw")})
