"""The sizes of a file's loads count, and loads that are one house can be joined."""

import numpy as np
import pytest

from feederflex import InputError
from feederflex_inputs.networks.feeders import read_feeder, restore_feeder
from feederflex_inputs.networks.joining import houses
from feederflex_sims.scenario.setup import load_setup
from tests.sims.runs import phases, run
from tests.sims.scenario.own_scripts import ONE_STEP, STREET, homes_of, scenario_of


def load(name, at="elm.1", kw=1, more=""):
    return f"New Load.{name} bus1={at} phases=1 kv=0.23 kw={kw} pf=1 {more}"


def loads_kw(folder, sizes_kw, changes=None):
    """At 11:00, and what each home would draw as one of 3,500 kWh."""
    (folder / "lines.csv").write_text("from,to,length_m,r_ohm_km,x_ohm_km\ns,e,50,0.2,0.08")
    rows = [f"e,abc,{kw}" for kw in sizes_kw]
    (folder / "homes.csv").write_text("\n".join(["bus,phase,load_kw", *rows]))
    (folder / "s.toml").write_text('feeder.source = "."')
    found = []
    for keys in (changes or {}, {"load.annual_kwh": 3500}):
        setup = load_setup(folder / "s.toml", ONE_STEP | keys, quiet=True)
        edges_s = setup.start_s + np.array([0, 1800])
        found.append(np.array([home.load_kva(edges_s)[0].real for home in setup.homes]))
    return found


def test_one_placeholder_for_all_says_nothing(tmp_path):
    sized_kw, usual_kw = loads_kw(tmp_path, [1, 1, 1])
    assert sized_kw == pytest.approx(usual_kw)


def test_homes_are_in_proportion_and_other_loads_keep_their_power(tmp_path):
    sized_kw, usual_kw = loads_kw(tmp_path, [1, 3, 0, 60, -8])
    assert sized_kw == pytest.approx([0.5 * usual_kw[0], 1.5 * usual_kw[1], usual_kw[2], 60, -8])
    assert 0 < usual_kw.min() < usual_kw.max() < 5  # A stated energy holds for every load.


def test_a_home_s_own_energy_comes_before_its_size(tmp_path):
    sized_kw, usual_kw = loads_kw(tmp_path, [1, 60], {"homes.home2.load.annual_kwh": 7000})
    assert sized_kw == pytest.approx(usual_kw * [1, 2])


@pytest.mark.slow
def test_a_feeder_that_is_mostly_a_shop_starts_from_its_own_values(tmp_path):
    shop = "New Load.bakery bus1=bar kv=0.4 kw=70 pf=0.9"
    scenario = scenario_of(tmp_path, load("flat", kw=2.5), load("mill", "oak.2", -6), shop)
    rows = run(tmp_path / "run", ONE_STEP, scenario).households
    assert phases(rows, "grid_{}_kw").sum(axis=1).tolist() == pytest.approx([2.5, -6, 70])


def test_names_tell_a_house_from_neighbours(tmp_path):
    at_elm = {"inn_ph1": 1, "inn_ph2": 2, "12a": 1, "12b": 2, "12c": 3, "h1": 1, "h2": 2}
    at_elm |= {"load_1": 1, "load_2": 2, "7a": 3, "7b": 3, "no5_1": 1}
    elements = [load(name, f"elm.{node}") for name, node in at_elm.items()]
    (tmp_path / "f.dss").write_text(STREET.format("\n".join([*elements, load("no5_2", "oak.2")])))
    model = read_feeder(str(tmp_path / "f.dss"))
    assert houses(model, "name") == {"inn": ["inn_ph1", "inn_ph2"], "12": ["12a", "12b", "12c"]}
    assert list(houses(model, "bus").values()) == [list(at_elm)]


@pytest.mark.slow
def test_a_joined_house_draws_what_its_loads_did(tmp_path):
    parts = [load(f"farm_L{k}", f"oak.{k}", kw, "daily=use") for k, kw in ((1, 1), (2, 2), (3, 5))]
    scenario = scenario_of(tmp_path, load("first", more="daily=use"), *parts)
    done = run(tmp_path / "run", ONE_STEP, scenario)
    assert done.homes["household"].tolist() == ["first", "farm"]
    assert phases(done.households, "grid_{}_kw").iloc[1].tolist() == pytest.approx([0.8, 1.6, 4])
    stored = load_setup(scenario, ONE_STEP, quiet=True).model.to_json()
    assert list(restore_feeder(stored, "run").homes()) == ["first", "farm"]

    scenario.write_text('feeder.source = "lane.dss"')
    homes, warnings = homes_of(scenario)
    assert len(homes) == 4
    assert 'feeder.join_loads = "name" joins them (farm_L1 + farm_L2 + farm_L3)' in warnings
    homes, _ = homes_of(scenario, {"feeder.join_loads": {"barn": ["farm_L3", "farm_L1"]}})
    assert homes["barn"].household.installation.per_phase(6) == pytest.approx((1, 5))
    with pytest.raises(InputError, match="join_loads: odd: its loads should be at one bus"):
        homes_of(scenario, {"feeder.join_loads": {"odd": ["first", "farm_L2"]}})
