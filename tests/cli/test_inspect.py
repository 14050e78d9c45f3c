import re
import shlex
from pathlib import Path

import pytest

from feederflex.api.inspect import inspect
from tests.cli.commands import cli, cli_json

ROOT = Path(__file__).parents[2]
# The totals were computed independently of this reader.
PUBLIC_FILES = [
    ("meters/ausgrid_customer12_kw.csv", {"unit": "kW"}, {"GC": 5938.4, "GG": 1296.4}),
    ("meters/ausgrid_sample_wide.csv", {"unit": "kWh"}, {"GC": 50.71, "GG": 29.78, "CL": 26.22}),
    ("meters/Example_NEM12_month_solar.csv", {}, {"B1": 589.17, "E1": 270.74}),
    (
        "meters/home_assistant_history.csv",
        {"unit": "kWh"},
        {"sensor.electricity_meter_feed_in_tariff_1": 3862.0},
    ),
    ("meters/fluvius_kwartiertotalen.csv", {"timezone": "Europe/Brussels"}, {"Afname": 18.19}),
    ("solar/sma_5min.csv", {}, {"Metering.TotWhOut": 600.5}),
    ("solar/serf_east_1min_ac_power.csv", {"unit": "W"}, {"ac_power__752": 69.2}),
    ("prices/entsoe_pl_2022.csv", {}, {"Day-ahead Price [EUR/MWh]": 0.16672}),
    ("prices/aemo_nsw_2012_01.csv", {"unit": "AUD/MWh"}, {"RRP": 0.025066}),
    (
        "prices/octopus_agile.csv",
        {"timezone": "Europe/London"},
        {"Agile Import price (p/kWh)": 0.25396},
    ),
]


@pytest.mark.parametrize(("file", "options", "totals"), PUBLIC_FILES)
def test_public_files_give_their_totals(shared, file, options, totals):
    series = inspect(shared / "data" / file, **options)["series"]
    found = {each["name"]: each.get("energy_kwh", each.get("mean_price")) for each in series}
    assert {name: found[name] for name in totals} == pytest.approx(totals, rel=5e-4)


def test_green_button_gives_the_sum_of_its_readings(shared):
    path = shared / "data" / "meters" / "green_button.xml"
    readings = re.findall(r"<IntervalReading>.*?<value>(\d+)", path.read_text(), re.DOTALL)
    (series,) = inspect(path)["series"]
    assert (series["kind"], series["step_minutes"], len(readings)) == ("import", 60, 9 * 24)
    assert series["energy_kwh"] == pytest.approx(sum(map(int, readings)) / 1000)


def test_a_file_without_times_takes_a_start_and_a_step(shared):
    path = shared / "data" / "meters" / "enwl_summer_load_5min_kw.csv"
    series = cli_json("inspect", path, "--unit=kW", "--start=2024-06-10", "--step-minutes=5")
    assert [each["end"] for each in series["series"]] == 100 * ["2024-06-11T00:00:00"]


def test_irradiance_is_found_by_its_unit_in_a_heading_or_a_legend(shared):
    folder = shared / "data" / "solar"
    measured, accumulated = inspect(folder / "midc_20181014.txt")["series"]
    assert (measured["kind"], measured["start"]) == ("irradiance", "2018-10-14T00:00:00-07:00")
    assert accumulated["energy_kwh"] == pytest.approx(3.0903)
    modelled = inspect(next(folder.glob("pvgis_*")))["series"]
    assert [each["name"] for each in modelled] == ["Gb(i)", "Gd(i)", "Gr(i)"]


def test_the_manual_shows_what_its_commands_print():
    page = (ROOT / "docs" / "time-series.md").read_text()
    shown = re.findall(r"^\$ feederflex (.*)\n([^$`]*)", page, re.MULTILINE)
    assert shown
    for command, output in shown:
        done = cli(*shlex.split(command), cwd=ROOT)
        assert (done.stdout + done.stderr).split() == output.split()
