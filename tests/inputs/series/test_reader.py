from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import feederflex
from feederflex import InputError
from feederflex_inputs.series.counters import running_total
from feederflex_inputs.series.options import MAX_FILE_MB, MAX_SERIES, ReadOptions
from feederflex_inputs.series.reader import read_series

TIMES = pd.date_range("2024-06-13 11:00", periods=4, freq="30min")
KW = [1.5, 0.25, 2.0, 1234.5]
PLAIN = "time,load_kw\n" + "".join(f"{t},{kw}\n" for t, kw in zip(TIMES, KW, strict=True))


def rows(heading, row, values=KW, times=TIMES):
    lines = (
        row.format(t=t, end=t + pd.Timedelta("30min"), v=v, comma=str(v).replace(".", ","))
        for t, v in zip(times, values, strict=True)
    )
    return "\n".join([heading, *lines]) + "\n"


def hourly(heading, values, start="2024-06-13"):
    return rows(heading, "{t},{v}", values, pd.date_range(start, periods=len(values), freq="h"))


FORMS = {
    **{code: PLAIN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "cp1252": PLAIN.replace("load", "Küche").encode("cp1252"),
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "tabs": PLAIN.replace(",", "\t"),
    "upper case": PLAIN.upper(),
    "trailing separators": PLAIN.replace("\n", ",,\n"),
    "decimal commas": rows("Zeit;Last [kW]", "{t:%d.%m.%Y %H:%M};{comma}"),
    "quoted commas": rows("time,kW", '{t},"{comma}"'),
    "thousands": rows("time,W", '{t},"{v:,.1f}"', [1000 * kw for kw in KW]),
    "title and footer": f"Export of 2024-07-01\nMeter,7\n\n{PLAIN}\nTotal,1238.25\nA, b, c, d\n",
    "empty rows": PLAIN.replace("\n", "\n\n,\n"),
    "unit row": rows("time,load\n,kW", "{t},{v}"),
    "two columns": rows("Date,Time,kW", "{t:%m/%d/%Y},{t:%I:%M %p},{v}"),
    "month names": rows("time,kW", "{t:%d-%b-%y %H:%M},{v}"),
    "range": rows("time,kW", "{t:%d/%m/%Y %H:%M} - {end:%d/%m/%Y %H:%M},{v}"),
    "range of clocks": rows("day,period,kW", "{t:%Y%m%d},{t:%H:%M}-{end:%H:%M},{v}"),
    "from and to": rows("to,from,kW", "{end},{t},{v}"),
    "ends": rows("Interval ending,kW", "{end},{v}"),
    "offset": rows("time,kW", "{t:%Y-%m-%dT%H:%M}+0000,{v}"),
    "unix": rows("timestamp,kW", "{t.value!s:.10},{v}"),
    "energy": rows("time,Wh", "{t},{v}", [500 * kw for kw in KW]),
    "unit column": rows("time,value,unit", "{t},{v},kW"),
    "backwards": rows("time,kW", "{t},{v}", KW[::-1], TIMES[::-1]),
    "unnamed times last": rows("kW,", "{v},{t}"),
    "unit in words": rows("time,Load K W", "{t},{v}"),
    "labels in either case": rows("home,t,kW", "a,{t},{v}").replace("a,", "A,", 1),
    "joined files": PLAIN + PLAIN,
    "row per day": "date,unit,11:00,11:30,12:00,12:30\n2024-06-13,kW,1.5,0.25,2,1234.5\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_series(read, form):
    (series,) = read(FORMS[form])
    start_s = datetime(2024, 6, 13, 11, tzinfo=UTC).timestamp()
    assert (series.start_s, series.step_s, series.gaps) == (start_s, 1800, 0)
    assert series.profile().values == pytest.approx(KW)


def test_a_workbook_with_two_sheets_of_data_needs_a_choice(tmp_path):
    path = tmp_path / "data.xlsx"
    with pd.ExcelWriter(path) as book:
        for name, scale in (("a", 1), ("b", 2)):
            table = pd.DataFrame({"day": TIMES.date, "at": TIMES.time, "kW": scale * np.array(KW)})
            table.to_excel(book, sheet_name=name, startrow=2, index=False)
    with pytest.raises(InputError, match="--sheet: a, b"):
        read_series(path, ReadOptions())
    (series,) = read_series(path, ReadOptions(sheet="b")).series
    assert (series.clock.at(series.start_s), list(series.values / 2)) == (TIMES[0], KW)


@pytest.mark.parametrize(
    ("content", "cause", "options", "kwh"),
    [
        (hourly("time,load", [1, 2]), "--unit", {"unit": "W"}, 0.003),
        ("kW\n1\n2\n", "--start and --step-min", {"start": "2024-01-01", "step_minutes": 30}, 1.5),
        ("t,kW\n1/2/24 8:00,1\n1/2/24 9:00,2", "--date-order", {"date_order": "day-first"}, 3),
        (hourly("t,W", ["1.234", "2.000"]).replace(",", ";"), "--dec", {"decimal": "comma"}, 3.234),
        (hourly("time,kWh", [1, 2, 4]), "--counter or --no-counter", {"counter": True}, 3),
        (hourly("t,kWh", [0, 1, 2, 3, 4] * 6), "--counter", {"counter": True}, 24),
        (hourly("time,kW", [1, "", "", 4]), "line 3, kW: no data.*--fill", {"fill": "zero"}, 5),
        (hourly("time,kW", [1, "", "", 4]), "--fill", {"fill": "interpolate"}, 10),
        (hourly("t,kW", [*range(24), "", ""]), "--fill", {"fill": "previous-day"}, 277),
    ],
)
def test_a_doubt_names_the_option_that_settles_it(read, content, cause, options, kwh):
    with pytest.raises(InputError, match=cause):
        read(content)[0].profile()
    assert read(content, **options)[0].energy_kwh == pytest.approx(kwh)


def test_messages_can_name_scenario_keys(read):
    with pytest.raises(InputError, match=r'load\.date_order = "day-first"'):
        read("t,kW\n1/2/24 8:00,1\n1/2/24 9:00,2", table="load")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no rows"),
        ("time,kW\n", "no rows"),
        (b"\xd0\xcf\x11\xe0\0\0\1", "neither text nor"),
        (b"PK\x03\x04 cut short", "not a readable xlsx"),
        ("<html></html>", "no Green Button"),
        (PLAIN.replace("0.25", "O.25"), "line 3, load_kw: 'O.25' is not"),
        (PLAIN.replace("0.25", "inf"), "line 3, load_kw"),
        (PLAIN.replace("0.25", "0,25"), "line 3: 3 values for 2 columns"),
        (PLAIN.replace(".", ","), "line 2: 3 values for 2 columns"),
        (PLAIN.replace(",0.25", ""), "line 3: 1 values for 2 columns"),
        (PLAIN.replace("0.25", '"0.25'), "never closed"),
        (PLAIN.replace("13 11:00", "1x 11:00"), "line 2, time"),
        (PLAIN.replace("13 12:30", "31 12:30"), "line 5, time"),
        (PLAIN.replace("11:30", "11:00"), "line 3, load_kw: .* another value on line 2"),
        (PLAIN.replace("11:30:00", "11:30Z"), "only some times have an offset"),
        ("t,kW\n2024-01-01 00:00:00,1\n2024-01-01 00:00:01,1\n2124-01-01,1", "limit"),
        ("time" + ",kW" * 2 * MAX_SERIES + "\n", "limit of 10,000 series"),
    ],
    ids=lambda value: str(value)[-25:],
)
def test_a_fault_is_named(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_an_oversized_file_is_refused_unread(tmp_path):
    with (tmp_path / "sparse.csv").open("wb") as file:
        file.truncate(MAX_FILE_MB * 1_000_000 + 1)
    with pytest.raises(InputError, match="limit of 8,000 MB"):
        read_series(tmp_path / "sparse.csv", ReadOptions())


def test_a_short_gap_is_filled_and_reported(read):
    (series,) = read(hourly("time,kW", [1, "n/a", 3]))
    assert (list(series.profile().values), series.gaps) == ([1, 2, 3], 1)
    assert series.notes == ("filled 1 missing interval by interpolation",)


def test_a_long_gap_matters_only_where_it_is_used(read):
    (series,) = read(hourly("time,kW", [1, "", "", 4, 5]))
    assert list(series.profile(series.start_s + 3 * 3600).values) == [4, 5]


@pytest.mark.parametrize(("day", "steps"), [("2024-03-31", 46), ("2024-10-27", 50)])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("stamps", ["start", "end"])
def test_a_change_of_the_clocks_keeps_every_interval(read, day, steps, order, stamps):
    times = pd.date_range(day, periods=steps + 1, freq="30min", tz="Europe/Berlin")
    written = times[1:] if stamps == "end" else times[:-1]
    content = rows("t,kW", "{t:%Y-%m-%d %H:%M},{v}", range(steps)[::order], written[::order])
    with pytest.raises(InputError, match="--timezone"):
        read(content)
    (series,) = read(content, timezone="Europe/Berlin")
    assert (series.start_s, list(series.values)) == (times[0].timestamp(), list(range(steps)))


def test_a_value_in_the_skipped_hour_shows_a_wrong_zone(read):
    with pytest.raises(InputError, match="line 4: this time does not exist"):
        read(hourly("t,kW", [1] * 5, "2024-03-31"), timezone="Europe/Berlin")


def test_two_offsets_in_one_column_are_read_as_written(read):
    times = pd.date_range("2024-04-07", periods=5, freq="h", tz="Australia/Sydney")
    (series,) = read(rows("time,kW", "{t},{v}", range(5), times))
    assert (list(series.values), series.gaps) == ([0, 1, 2, 3, 4], 0)
    read_back = [series.clock.at(series.start_s + 3600 * k).isoformat() for k in range(5)]
    assert read_back == [time.isoformat() for time in times]


def test_the_households_table_is_read_back_unchanged(read, tmp_path):
    feederflex.trial("european-lv", mode="rule", days=0.01, out=tmp_path / "run")
    table = pd.read_parquet(tmp_path / "run" / "households.parquet")
    found = {series.name: series for series in read(table.to_csv())}
    for home, own in table.groupby("household", observed=True):
        for column in ("load_kw", "pv_kw", "battery_kw"):
            series = found[f"{home} {column}"]
            assert series.start_s == own["time"].iloc[0].timestamp()
            assert list(series.values.astype(own[column].dtype)) == list(own[column])


@settings(max_examples=25)
@given(st.lists(st.sampled_from([5, 15, 30, 60]), min_size=1, max_size=3), st.randoms())
def test_energy_is_kept_when_the_step_changes(read, steps, random):
    minutes = np.repeat(steps, 6)
    times = pd.Timestamp("2024-06-13") + pd.to_timedelta(minutes.cumsum() - minutes, "min")
    kwh = [random.randint(0, 999) / 100 for _ in minutes]
    (series,) = read(rows("time,kWh", "{t},{v}", kwh, times), counter=False, stamps="start")
    edges_s = series.start_s + 60.0 * np.r_[0, minutes.cumsum()]
    assert series.profile().means(edges_s) * minutes / 60 == pytest.approx(kwh, abs=1e-9)


def test_irregular_power_is_held_until_the_next_sample(read):
    times = pd.Timestamp("2024-06-13") + pd.to_timedelta([0, 7, 20, 26, 40], "min")
    (series,) = read(rows("time,kW", "{t},{v}", [6, 0, 10, 0, 0], times))
    assert series.energy_kwh == pytest.approx(6 * 7 / 60 + 10 * 6 / 60)


@pytest.mark.parametrize(
    ("readings", "kwh"),
    [
        ([100, 101, 102, 0, 0, 105, 106, 107], 7),
        ([100, 101, 102, 60, 104, 105, 106], 6),
        ([100, 101, 102, 9999, 104, 105, 106], 6),
        ([100, 101, 102, 103, 1, 2, 3], 6),
        ([100, 101, 102, 103, 40, 41, 42], 5),
        ([0, 1, 2, 3, 0, 1, 2, 3, 4, 0, 1], 8),
    ],
    ids=["dropout", "dip", "spike", "reset", "new meter", "daily reset"],
)
def test_a_counter_gives_only_real_energy(readings, kwh):
    assert running_total(np.array(readings, dtype=float))[0][-1] == kwh


def test_nem12_is_in_market_time_and_a_short_day_is_refused(read):
    day = "100,NEM12,202401020000,A,B\n200,NMI1,B1,1,B1,,7,Wh,30,\n300,20240101,{}A,,,,\n900\n"
    (series,) = read(day.format("500," * 48), timezone="Australia/Sydney")
    assert (series.kind, series.energy_kwh) == ("export", 24)
    assert series.clock.at(series.start_s).isoformat() == "2024-01-01T01:00:00+11:00"
    with pytest.raises(InputError, match="line 3: a NEM12 day needs 48"):
        read(day.format("500," * 47))


def test_a_long_table_is_split_by_its_keys(read):
    lines = [
        f"{meter},{flow},{time},{'estimated' if k % 2 else 'actual'},{meter * kw}"
        for k, time in enumerate(TIMES)
        for meter in (1, 2)
        for flow, kw in (("import", 1), ("export", 10))
    ]
    found = read("\n".join(["meter,flow,time,quality,kW", *lines]))
    assert [(series.name, series.kind, series.energy_kwh) for series in found] == [
        ("1 import kW", "import", 2),
        ("1 export kW", "export", 20),
        ("2 import kW", "import", 4),
        ("2 export kW", "export", 40),
    ]


@pytest.mark.parametrize("first", [0, 1])
def test_hours_may_be_numbered(read, first):
    (series,) = read("Date,Hour,kW\n" + "".join(f"2024-06-13,{k + first},{k}\n" for k in range(24)))
    assert series.clock.at(series.start_s) == datetime(2024, 6, 13)
    assert list(series.values) == list(range(24))


@pytest.mark.parametrize("unit", ["MWh", "EUR/MWh", "per MWh"])
def test_a_price_is_never_taken_for_energy(read, unit):
    (series,) = read(hourly("time,price", [100, 250]), unit=unit)
    assert (series.kind, list(series.values)) == ("price", [0.1, 0.25])
