"""A scenario's own batteries, on their way into a study and out of it."""

import pytest

from feederflex_sims.scenario.setup import load_setup
from feederflex_studies.sizing.inputs import case_of, equipped
from feederflex_studies.sizing.settings import EVERY_HOME, SizingOptions
from feederflex_studies.sizing.sized_scenario import sized_scenario

SCENARIO = """
[time]
days = 0.125
[feeder]
homes_table = "homes.csv"
[pv]
inverter_kva = 3
[battery]
power_kw = 4
share = 0.5
plant = { capacity = 0.8 }
[homes.LOAD2.battery]
power_kw = 7
"""
HOMES = """name,pv_kw,battery_kwh,battery_kw,annual_kwh
LOAD1,9,5,2.5,8000
LOAD2,0,6,3,
LOAD4,0,6,3,
"""


@pytest.fixture(scope="module")
def setup(tmp_path_factory):
    folder = tmp_path_factory.mktemp("listed")
    (folder / "street.toml").write_text(SCENARIO)
    (folder / "homes.csv").write_text(HOMES)
    return load_setup(folder / "street.toml", EVERY_HOME)


def test_each_site_has_the_converter_of_its_row_or_its_own_table(setup):
    assert case_of(setup, SizingOptions(buses="1-3")).fleet.battery_kw.tolist() == [2.5, 7, 4]
    true = equipped(setup, {"LOAD1": 10}).homes[0].storage.battery
    assert (true.power_kw, true.capacity_kwh) == pytest.approx((2.5, 8))


def test_the_sized_scenario_has_the_chosen_batteries_and_all_else_as_it_was(setup, tmp_path):
    (tmp_path / "sized.toml").write_text(sized_scenario(setup, {"LOAD1": 10, "LOAD3": 2}, 1))
    sized = load_setup(tmp_path / "sized.toml")
    batteries = {h.household.name: h.storage.battery for h in sized.homes if h.storage}
    ratings_kw = {name: battery.power_kw for name, battery in batteries.items()}
    assert ratings_kw == {"LOAD1": 2.5, "LOAD3": 2}
    for before, after in zip(setup.homes, sized.homes, strict=True):
        assert after.household.installation.inverter == before.household.installation.inverter
        assert after.recording.load_kw.values == pytest.approx(before.recording.load_kw.values)
    assert sized.homes[0].household.installation.inverter.rating_kva == pytest.approx(10)
