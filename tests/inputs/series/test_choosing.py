"""Which columns are read, what they are taken for, and what is said of the others."""

import random

import pytest

from feederflex import InputError
from tests.inputs.series.samples import start_of, table, totals

MIXED = table("DateFrom,EpexPrice,ConsumptionKwh,outdoor_temp,cost,hour", "{t},0.1,0.5,7,0.05,{k}")


@pytest.mark.parametrize("options", [{}, {"unit": "kWh"}, {"unit": "kW"}, {"unit": "W/m2"}])
def test_a_unit_makes_no_energy_of_prices_or_temperatures(read, options):
    assert totals(read(MIXED, **options)) == {"ConsumptionKwh": ("power", 2)}


def test_a_unit_goes_to_the_columns_that_it_fits(read):
    content = table("time,spot,usage,GHI,humidity", "{t},80,0.5,250,60")
    assert totals(read(content, unit="EUR/MWh")) == {"spot": ("price", 0.08)}
    assert totals(read(content, unit="kW")) == {"usage": ("power", 2)}
    assert totals(read(content, unit="W/m2")) == {"GHI": ("irradiance", 1)}


def test_every_column_is_read_or_named(read_file):
    cells = {"load kW": 1, "Roof": 2, "price": 3, "Temp (°C)": 4, "remark": "ok", "void": ""}
    cells |= {"eancode": 871234567890123456, "status": "E", "saved": "2024-07-01", "gas m3": 5}
    draw = random.Random(1)
    for _ in range(25):
        names = draw.sample(list(cells), len(cells))
        names = [name for name in names if name == "load kW" or draw.random() < 0.6]
        row = ",".join(["{t}", *(str(cells[name]) for name in names)])
        options = draw.choice([{}, {"unit": "kW"}, {"unit": "EUR/MWh"}])
        file = read_file(table(",".join(["time", *names]), row), **options)
        said = " ".join([*file.notes, *(series.name for series in file.series)])
        assert [name for name in names if name not in said] == []
        assert file.series[[s.name for s in file.series].index("load kW")].energy_kwh == 4


@pytest.mark.parametrize(
    "other",
    ["870000000000000001.5", "O.{k}", "{k}{k}{k}", "1e99"],
    ids=["code", "text", "rising", "huge"],
)
def test_a_column_that_was_not_asked_for_cannot_stop_a_read(read, other):
    content = table("time,usage (kWh),other (kWh)", "{t},0.5," + other)
    with pytest.raises(InputError, match=r"other \(kWh\): .*name them in --columns"):
        read(content)
    assert totals(read(content, columns=["usage (kWh)"])) == {"usage (kWh)": ("power", 2)}


def test_nor_can_another_homes_rows(read):
    content = table("home,time,kW", "a,{t},1", "b,{t},2") + "b,2024-06-13 01:00,oops\n"
    assert totals(read(content, columns=["a"])) == {"a kW": ("power", 4)}
    content = table("home,time,load,temp", "a,{t},1,20", "b,{t},2,20")
    assert totals(read(content, columns=["a"], unit="kW")) == {"a load": ("power", 4)}


@pytest.mark.parametrize(
    ("content", "given", "cause", "advice", "expected"),
    [
        (
            table("time,a kW,b", "{t},1,2"),
            {"columns": ["b"]},
            "no unit is stated for b; give --unit",
            {"unit": "kW"},
            {"b": ("power", 8)},
        ),
        (
            table("time,price", "{t},80"),
            {"unit": "kW"},
            "does not fit price; .* --unit as EUR/MWh",
            {"unit": "EUR/MWh", "columns": ["price"]},
            {"price": ("price", 0.08)},
        ),
        (
            table("time,Cloud Lane", "{t},1"),
            {"unit": "kW"},
            "to read one anyway, give --unit and --columns",
            {"columns": ["Cloud Lane"]},
            {"Cloud Lane": ("power", 4)},
        ),
        (
            table("time,a kW,b", "{t},1,x"),
            {"columns": ["b"]},
            "b holds .*text.* the numbers are in a kW",
            {"columns": ["a kW"]},
            {"a kW": ("power", 4)},
        ),
        (
            "date,hour,kW\n" + "".join(f"2024-10-27,{k},1\n" for k in range(1, 26)),
            {},
            "23 or 25 hours.*--timezone",
            {"timezone": "Europe/Rome"},
            {"kW": ("power", 25)},
        ),
        (
            table("time (Europe/Berlin),kW", "{t},1", start="2024-03-31"),
            {},
            r"does not exist in Europe/Berlin.*--timezone \+01:00",
            {"timezone": "+01:00"},
            {"kW": ("power", 4)},
        ),
    ],
)
def test_the_advice_of_a_refusal_works(read, content, given, cause, advice, expected):
    with pytest.raises(InputError, match=cause):
        read(content, **given)
    assert totals(read(content, **given | advice)) == expected


def test_a_refusal_gives_no_advice_that_cannot_help(read):
    with pytest.raises(InputError, match=r"another value on line 2$"):
        read(table("time,kW", "{t},1", "{t},2"))
    with pytest.raises(InputError, match=r"give --fill interpolate$"):
        read(table("time,price (EUR/kWh)", "{t},1") + "2024-06-13 04:00,\n")[0].profile()


@pytest.mark.parametrize("idle", ["", "0"])
def test_registers_that_take_turns_are_one_series(read, idle):
    content = table("time,levering_normaal,levering_laag", f"{{t}},{idle},0.25")
    content += table("", f"{{t}},0.5,{idle}", start="2024-06-13 04:00").lstrip()
    for columns in (None, ["levering"]):
        (joined,) = read(content, unit="kWh", columns=columns)
        assert (joined.name, joined.energy_kwh, joined.gaps) == ("levering", 3, 0)
    assert read(content, unit="kWh", columns=["levering_laag"])[0].energy_kwh == 1


def test_columns_that_run_together_stay_apart(read):
    assert len(read(table("time,flat T1 (kW),flat T2 (kW)", "{t},1,2"))) == 2


def test_a_row_struck_out_with_its_unit_is_an_open_gap(read):
    content = table("Start,Usage,Units", "{t},1,kwh").replace("01:00:00,1,kwh", "01:00:00,-,-")
    (series,) = read(content)
    assert (series.energy_kwh, series.gaps) == (3, 1)
    assert read(content, fill="interpolate")[0].energy_kwh == 4


def test_empty_rows_on_the_steps_still_show_them(read):
    content = table("time,kWh", "{t},1\n{t:%Y-%m-%d %H}:30,")
    (series,) = read(content)
    assert (series.step_s, series.gaps) == (1800, 4)


@pytest.mark.parametrize(
    ("title", "heading", "cell", "start"),
    [
        ("# All times are UTC", "time", "", "02:00"),
        ("Time zone: Europe/London", "time", "", "01:00"),
        ("Timezone,UTC-03:00", "time", "", "05:00"),
        ("", "time (America/New_York)", "", "06:00"),
        ("", "time (GMT)", "", "02:00"),
        ("", "time (CET)", "", "00:00"),
        ("", "time,timezone", ",Europe/Helsinki", "23:00"),
        ("", "time,utc_offset", ",+01:00", "01:00"),
        ("Time: 2024-07-01 12:00 UTC", "time", "", "00:00"),
        ("Times are local and not UTC", "time", "", "00:00"),
        ("Exported at 12:00 UTC", "time", "", "00:00"),
        ("Time zone: (UTC+01:00) Amsterdam", "time", "", "00:00"),
    ],
)
def test_a_zone_that_the_file_states_is_used(read, title, heading, cell, start):
    content = table(f"{title}\n{heading},load (kW)", f"{{t}}{cell},1")
    assert start_of(read(content, timezone="Europe/Berlin")[0]).endswith(f"{start}+02:00")


def test_of_two_columns_of_times_the_one_with_a_zone_is_read(read):
    content = table("local,time_utc,kW", "{end},{t},1")
    assert start_of(read(content)[0]) == "2024-06-13T00:00+00:00"


def test_milliwatts_are_not_megawatts(read):
    content = table("time,plug (mW),works (MW),town_mw", "{t},500000,1,2")
    found = {series.name: series.energy_kwh for series in read(content)}
    assert found == pytest.approx({"plug (mW)": 2, "works (MW)": 4000, "town_mw": 8000})


def test_a_standard_time_that_is_given_summer_time_is_said(read_file):
    content = "Time zone: CET\n" + table("time,load kW", "{t},1")
    assert "give --timezone +01:00" in str(read_file(content, timezone="Europe/Berlin").notes)
    assert "CET" not in str(read_file(content, timezone="+01:00").notes)
