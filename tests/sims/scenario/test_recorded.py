import hashlib

import numpy as np
import pandas as pd
import pytest

from feederflex import InputError
from feederflex_sims.scenario.bundle import Bundle, tables_of
from feederflex_sims.scenario.setup import load_setup
from feederflex_sims.trial import run_trial
from tests.inputs.series.samples import epw
from tests.sims.own_files import HOMES, STREET, hourly, said, street_setup, write_series

DAY = np.arange(1.0, 25) / 10
FILE = {"source": "data.csv"}


def first_kw(setup, name="load_kw"):
    return [hourly(setup, getattr(home.recording, name))[0] for home in setup.homes]


def test_homes_take_their_own_column_and_the_rest_take_turns(tmp_path):
    headings = ["x (kW)", "mill_1_load_kw", "y (kW)", "FARM [W]", "Farm PV (kW)"]
    write_series(tmp_path, {h: [k] * 24 for k, h in enumerate(headings, 1)})
    setup = street_setup(tmp_path, load=FILE | {"scale": 2})
    assert first_kw(setup) == pytest.approx([2, 6, 2, 4, 0.008])
    assert said(setup, "take x (kW), y (kW) in turn (Corner 1, School 1, School 2)")
    assert setup.homes[0].recording.load_kw.values is setup.homes[2].recording.load_kw.values


def test_a_table_of_homes_gives_equipment_and_columns(tmp_path):
    write_series(tmp_path, {"M17": [1] * 24, "M18": [2] * 24})
    rows = "Name;PV (kW);battery_kwh;load_column\nfarm;7,5;;m17\nSchool 2;;13;M18\n"
    (tmp_path / "list.csv").write_text(rows)
    load = FILE | {"unit": "kW", "columns": ["M18"]}
    setup = street_setup(
        tmp_path, load=load, feeder={"homes_table": "list.csv"}, pv={"inverter_kva": 3}
    )
    *_, school, mill, farm = (home.household.installation for home in setup.homes)
    assert (school.battery.capacity_kwh, school.inverter, mill.battery) == (13, None, None)
    assert farm.inverter.rating_kva == pytest.approx(7.5 / 0.9)
    assert first_kw(setup) == [2, 2, 2, 2, 1]
    (tmp_path / "list.csv").write_text("name,pv_kw\nNobody,1\n")
    with pytest.raises(InputError, match="Nobody: the feeder has no home"):
        street_setup(tmp_path, feeder={"homes_table": "list.csv"})


@pytest.mark.parametrize("mode", ["local", "central"])
@pytest.mark.parametrize("forecast", ["persistence", "perfect"])
def test_a_file_of_exactly_the_trial_gives_its_energy_and_its_bill(tmp_path, mode, forecast):
    write_series(tmp_path, {"load (kW)": DAY, "price (EUR/MWh)": 100 * DAY[::-1]})
    setup = street_setup(
        tmp_path,
        load=FILE,
        time={"step_s": 3600},
        tariff={"buy": FILE | {"scale": 2, "surcharge": 0.1}},
        agent={"forecast": forecast},
    )
    summary = run_trial(load_setup(tmp_path / "s.toml", tables_of(setup.scenario, mode), True))
    assert summary["bill_total"] == pytest.approx(5 * DAY @ (0.2 * DAY[::-1] + 0.1))
    assert said(setup, "which persistence then foresees")
    assert summary["uses_future"]


@pytest.mark.parametrize(("days", "mode"), [(1, "rule"), (2, "local")])
def test_a_borrowed_history_is_no_foresight_if_unused_or_of_another_day(tmp_path, days, mode):
    write_series(tmp_path, {"load (kW)": np.tile(DAY, days)})
    setup = street_setup(tmp_path, load=FILE, time={"step_s": 3600})
    summary = run_trial(load_setup(tmp_path / "s.toml", tables_of(setup.scenario, mode), True))
    assert not summary["uses_future"]


def test_history_and_look_ahead_are_real_where_the_file_has_them(tmp_path):
    write_series(tmp_path, {"load (kW)": np.r_[DAY, 2 * DAY, 3 * DAY]}, "2024-06-09")
    setup = street_setup(tmp_path, load=FILE)
    load = setup.homes[0].recording.load_kw
    assert hourly(setup, load, -24, 72) == pytest.approx(np.outer([1, 2, 3, 3], DAY).ravel())
    setup = street_setup(tmp_path, load=FILE, time={"start": "2024-06-09"})
    assert hourly(setup, setup.homes[0].recording.load_kw, -24, 0) == pytest.approx(2 * DAY)


def test_a_span_that_is_not_covered_names_the_one_that_is(tmp_path):
    write_series(tmp_path, {"load (kW)": DAY}, "2021-01-04")
    with pytest.raises(InputError, match="covers 2021-01-04 00:00 to 2021-01-05 00:00, but"):
        street_setup(tmp_path, load=FILE)
    for zone in ({}, {"timezone": "Australia/Sydney"}):
        setup = street_setup(tmp_path, load=FILE | {"first_day": "2021-01-04"} | zone)
        assert hourly(setup, setup.homes[0].recording.load_kw) == pytest.approx(DAY)


def test_a_zone_in_the_file_outranks_the_scenarios(tmp_path):
    write_series(tmp_path, {"load (kW)": np.r_[DAY, DAY]})
    london = {"timezone": "Europe/London"}
    assert first_kw(street_setup(tmp_path, load=FILE, time=london))[0] == DAY[0]
    path = tmp_path / "data.csv"
    path.write_text(path.read_text().replace("time", "time (CET/CEST)"))
    assert first_kw(street_setup(tmp_path, load=FILE, time=london))[0] == DAY[1]


def test_a_long_gap_is_refused_only_within_the_trial(tmp_path):
    values = np.r_[DAY, DAY]
    values[30:36] = np.nan
    write_series(tmp_path, {"load (kW)": values})
    assert np.isfinite(street_setup(tmp_path, load=FILE).homes[0].recording.load_kw.values).all()
    with pytest.raises(InputError, match=r'no data from 2024-06-11 06:00 .* load.fill = "zero"'):
        street_setup(tmp_path, load=FILE, time={"days": 2})
    setup = street_setup(tmp_path, load=FILE | {"fill": "previous-day"}, time={"days": 2})
    assert hourly(setup, setup.homes[0].recording.load_kw, 24, 48) == pytest.approx(DAY)
    assert said(setup, "filled 6 missing intervals")


@pytest.mark.parametrize(
    ("columns", "tables", "cause"),
    [
        ({"import kW": DAY, "export kW": DAY}, {"load": FILE}, "are not load and PV"),
        ({"export kW": DAY}, {"pv": FILE | {"homes": "all"}}, "are not load and PV"),
        ({"net kW": DAY}, {"load": FILE | {"columns": ["net kW"]}}, "are not load and PV"),
        ({"a kW": DAY - 1}, {"load": FILE}, "falls to -0.9"),
        ({"PV kW": DAY}, {"load": FILE}, "name it in load.columns"),
        ({"a W/m2": DAY, "b W/m2": DAY}, {"pv": FILE | {"homes": "all"}}, "with pv.columns"),
        ({"a $/kWh": DAY, "b $/kWh": DAY}, {"tariff": {"buy": FILE}}, "several prices"),
        ({"a kW": DAY}, {"load": {"source": "gone.csv"}}, "gone.csv: No such file"),
        (
            {"import kW": DAY, "export kW": DAY},
            {"load": FILE | {"import_is_load": True, "columns": ["import kW"]}},
            "export kW shows export",
        ),
    ],
)
def test_what_would_be_misread_is_refused(tmp_path, columns, tables, cause):
    write_series(tmp_path, columns)
    with pytest.raises(InputError, match=cause):
        street_setup(tmp_path, **tables)


def test_import_is_load_where_the_user_says_so_and_nothing_is_exported(tmp_path):
    write_series(tmp_path, {"import kW": DAY, "export kW": 0 * DAY})
    assert first_kw(street_setup(tmp_path, load=FILE | {"import_is_load": True})) == [0.1] * 5


@pytest.mark.parametrize(
    ("heading", "keys", "output_kw"),
    [
        ("sun (W/m2)", {"peak_kw": 6}, 3),
        ("roof (W)", {}, 0.5),
        ("roof (W)", {"peak_kw": 6}, 3.75),
        ("roof (W)", {"peak_kw": 6, "source_peak_kw": 1}, 3),
        ("Corner 1 (W)", {"peak_kw": 6}, 0.5),
        ("Corner 1 (W)", {"scale": 3}, 1.5),
    ],
)
def test_pv_is_scaled_as_the_manual_says(tmp_path, heading, keys, output_kw):
    write_series(tmp_path, {heading: [500, 800] + [-3] * 22})
    setup = street_setup(tmp_path, pv=FILE | {"homes": "1"} | keys)
    pv_kw = hourly(setup, setup.homes[0].recording.pv_kw)
    assert (pv_kw[0], pv_kw[2]) == (pytest.approx(output_kw), 0)
    assert setup.homes[0].household.installation.inverter.rating_kva >= pv_kw.max()


def test_pvgis_is_in_utc_and_its_parts_add_up(tmp_path):
    rows = [
        f"201606{9 + h // 24:02}:{h % 24:02}10,{500 * (h == 35)},{50 * (h == 35)},{5 * (h == 35)}"
        for h in range(72)
    ]
    legend = [f"{name}: irradiance (W/m2)" for name in ("Gb(i)", "Gd(i)", "Gr(i)")]
    (tmp_path / "data.csv").write_text("\n".join(["time,Gb(i),Gd(i),Gr(i)", *rows, "", *legend]))
    setup = street_setup(tmp_path, pv=FILE | {"homes": "1", "first_day": "2016-06-10"})
    pv_kw = hourly(setup, setup.homes[0].recording.pv_kw)
    assert (pv_kw.argmax(), pv_kw.sum()) == (13, pytest.approx(3 * 0.555))


def test_agents_in_other_processes_plan_with_the_files_prices(tmp_path):
    write_series(tmp_path, {"load kW": [1] * 24, "price $/kWh": [0.05] * 12 + [0.9] * 12})
    common = {"load": FILE, "tariff": {"buy": FILE}, "time": {"step_s": 3600}}
    idle = run_trial(street_setup(tmp_path, **common))
    setup = street_setup(tmp_path, battery={"homes": "1"}, **common)
    planned = run_trial(setup, launch="processes")
    # 7.2 kWh are usable, and each way costs 5 %.
    saving = 7.2 * 0.95 * 0.9 - 7.2 / 0.95 * 0.05
    assert idle["bill_total"] - planned["bill_total"] == pytest.approx(saving, rel=0.02)


def test_a_scenario_from_windows_names_all_its_files_and_travels_with_them(tmp_path):
    (tmp_path / "Données").mkdir()
    write_series(tmp_path / "Données", {"load kW": DAY, "pv kW": DAY}, name="new.csv")
    write_series(tmp_path / "Données", {"price $/kWh": DAY}, name="tariff.csv")
    (tmp_path / "list.csv").write_bytes(b"name,pv_kw,R\xe9f\r\nFarm,2,\r\n")
    text = rf"""
        feeder = {{source = '{STREET}', homes_table = "list.csv"}}
        time.start = 2024-06-10
        load.source = "données\new.csv"
        homes.Farm.pv.source = "Données\\new.csv"
        tariff.sell.source = 'Données\tariff.csv'
    """
    content = "# 表示\n".encode("shift_jis") + text.encode("cp1252")
    (tmp_path / "s.toml").write_bytes(content.replace(b"\n", b"\r\n"))
    setup = load_setup(tmp_path / "s.toml", quiet=True)
    assert len(setup.files) == 5
    assert len(setup.input_hashes) == 6  # the feeder is three tables, and one file is named twice
    digest = hashlib.sha256((tmp_path / "Données/new.csv").read_bytes()).hexdigest()
    assert setup.input_hashes["Données/new.csv"] == digest
    bundle = Bundle.pack("s", setup.files, setup.model.files)
    (tmp_path / "Données").rename(tmp_path / "gone")
    with bundle.unpacked(tables_of(setup.scenario, "none")) as (source, tables):
        there = load_setup(source, tables, quiet=True)
    assert first_kw(there) == [0.1] * len(HOMES)
    assert first_kw(there, "pv_kw")[-1] == pytest.approx(2 * 0.1 / 2.4)


def test_whole_years_of_public_data_keep_their_totals(tmp_path, shared):
    meter = shared / "data/meters/ausgrid_customer12_kw.csv"
    ausgrid = {"source": str(meter), "unit": "kW"}
    setup = street_setup(
        tmp_path,
        time={"start": "2011-07-01", "days": 366, "timezone": "Australia/Sydney"},
        load=ausgrid,
        pv=ausgrid | {"homes": "1"},
    )
    recording = setup.homes[0].recording
    totals = [hourly(setup, p, 0, 366 * 24).sum() for p in (recording.load_kw, recording.pv_kw)]
    assert totals == pytest.approx([5938.4, 1296.4], rel=5e-4)
    prices = {"source": str(shared / "data/prices/entsoe_pl_2022.csv")}
    setup = street_setup(
        tmp_path, time={"start": "2022-01-01", "days": 365}, tariff={"buy": prices}
    )
    buy, _ = setup.tariff.prices(setup.start_s + 86400.0 * np.arange(366))
    assert buy.mean() == pytest.approx(0.16672, rel=1e-4)


def test_flows_in_other_words_are_refused_without_advice_that_fails(tmp_path):
    write_series(tmp_path, {"Purchased Energy (kW)": DAY, "Electricity Returned (kW)": DAY})
    with pytest.raises(InputError, match=r"are not load and PV$"):
        street_setup(tmp_path, load=FILE)


def test_a_heading_that_is_not_understood_is_load_only_with_a_warning(tmp_path):
    write_series(tmp_path, {"Channel 3 (kW)": DAY})
    doubt = "does not say that this is a home's whole load"
    assert said(street_setup(tmp_path, load=FILE), doubt)
    assert not said(street_setup(tmp_path, load=FILE | {"columns": ["Channel 3 (kW)"]}), doubt)


def test_series_that_no_table_uses_are_named(tmp_path):
    headings = ["Consumed directly", "Consumption", "Heat pump consumption", "PV production"]
    write_series(tmp_path, {f"{h} (kW)": [k] * 24 for k, h in enumerate(headings, 1)})
    setup = street_setup(tmp_path, load=FILE, pv=FILE | {"homes": "all"})
    assert first_kw(setup) == [2] * 5
    assert said(setup, "uses these series (Consumed directly (kW), Heat pump consumption (kW))")


def test_a_faulty_series_stops_only_the_table_that_uses_it(tmp_path):
    write_series(tmp_path, {"load (kW)": DAY, "pv (kW)": ["1"] * 23 + ["oops"]})
    assert first_kw(street_setup(tmp_path, load=FILE)) == [0.1] * 5
    with pytest.raises(InputError, match=r"line 25, pv \(kW\): 'oops'"):
        street_setup(tmp_path, pv=FILE | {"homes": "all"})


def test_a_series_with_no_unit_is_named_with_the_key_that_reads_it(tmp_path):
    write_series(tmp_path, {"load": DAY, "price ($/kWh)": DAY})
    with pytest.raises(InputError, match=r"To read load, give load\.unit"):
        street_setup(tmp_path, load=FILE)
    assert first_kw(street_setup(tmp_path, load=FILE | {"unit": "kW"})) == [0.1] * 5


@pytest.mark.parametrize(
    ("start", "days_of_year", "hour"),
    [("2031-06-10", [161, 162], 12), ("2024-02-28", [59, 59], 11), ("2019-12-31", [365, 1], 11)],
)
def test_a_typical_year_serves_any_year(tmp_path, start, days_of_year, hour):
    """Its one sunny hour a day is from 11:00 in standard time, and tells the day by its height."""
    hours = pd.date_range("2023-01-01", periods=8760, freq="h")
    years = [2004, 1996] * 6
    (tmp_path / "data.csv").write_text(
        epw(hours, hours.dayofyear * (hours.hour == 11), years=years)
    )
    pv = FILE | {"homes": "1", "peak_kw": 1}
    setup = street_setup(tmp_path, pv=pv, time={"start": start, "days": 2})
    watts = 1000 * hourly(setup, setup.homes[0].recording.pv_kw, 0, 48)
    assert list(np.flatnonzero(watts > 1e-6)) == [hour, hour + 24]
    assert watts[[hour, hour + 24]] == pytest.approx(days_of_year)


def test_part_of_a_typical_year_serves_its_own_days_with_its_global_irradiance(tmp_path):
    days = ["06/30/1997", "07/01/2003"]
    rows = [f"{day},{h}:00,900,{500 * (h == 12)}" for day in days for h in range(1, 25)]
    (tmp_path / "data.csv").write_text("\n".join(["Date,Time,ETR (W/m2),GHI (W/m2)", *rows]))
    pv = FILE | {"homes": "1"}
    setup = street_setup(tmp_path, pv=pv, time={"start": "2028-06-30"})
    pv_kw = hourly(setup, setup.homes[0].recording.pv_kw)
    assert (pv_kw.argmax(), pv_kw.sum()) == (12, pytest.approx(1.5))
    with pytest.raises(InputError, match=r"covers 2024-06-30 .* pv\.first_day"):
        street_setup(tmp_path, pv=pv)
    assert street_setup(tmp_path, pv=pv | {"first_day": "1997-07-01"}).homes


def test_an_empty_scenario_runs_with_a_warning(tmp_path):
    (tmp_path / "s.toml").write_text("# nothing yet\n")
    setup = load_setup(tmp_path / "s.toml", {"feeder.source": str(STREET)}, quiet=True)
    assert said(setup, "s.toml is empty")
    assert not said(street_setup(tmp_path), "is empty")
