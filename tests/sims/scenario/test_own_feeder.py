import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import feederflex
from feederflex import InputError
from feederflex_inputs.networks.home_data import HomeData
from feederflex_protocols.modes import MODES
from feederflex_sims.plants.feeder import Plant
from feederflex_sims.scenario.placement import topped_up
from feederflex_sims.scenario.setup import load_setup
from feederflex_studies.foresight import true_outlook
from tests.sims.own_files import HAMLET, STREET, hourly, said, street_setup

MORNING = {"time.day_start": "10:00", "time.days": 1 / 12, "time.step_s": 900}


@pytest.fixture(scope="module")
def hamlet(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hamlet")
    (folder / "master.dss").write_bytes("! Dörfchen\n".encode("cp1252") + HAMLET.encode())
    written = feederflex.init(folder / "s.toml", feeder=folder / "master.dss", battery_share=1)
    assert (written["homes"], written["pv_homes"], written["battery_homes"]) == (3, 1, 2)
    return folder / "s.toml"


def test_the_feeders_shapes_and_equipment_reach_the_plant_with_p_and_q_apart(hamlet):
    # The clocks go forward on the first day, so the second begins after 23 hours.
    setup = load_setup(hamlet, {"time.start": "2024-03-31", "time.days": 2, "time.step_s": 3600})
    outlook = true_outlook(setup, setup.start_s + 3600 * (23 + 6.0 * np.arange(5)))
    hut_kva = [2 + 0.5j, 4 - 1j, 6, 1 + 2j]
    assert pytest.approx(np.array([hut_kva, [5 + 2j] * 4, [0] * 4])) == outlook.load_kva.T
    assert outlook.pv_kw[:, 2] == pytest.approx([0, 4, 2, 0])
    measured = Plant(setup).measure()[0]
    assert (measured.load_kvar, measured.grid_kvar) == (0.5, (0.5,))
    hut, shop, field = (home.household.installation for home in setup.homes)
    assert (hut.phases, shop.phases, field.inverter.rating_kva) == ((1,), (0, 1, 2), 7.5)
    assert (shop.battery.capacity_kwh, shop.battery.soc_min, setup.homes[1].soc) == (10, 0.1, 0.5)
    assert said(setup, "three do not reach the home (Hut)")
    assert said(setup, "its one value is held (Shop)")


def test_a_home_without_a_load_takes_no_bundled_one(hamlet):
    setup = load_setup(hamlet, {"load.source": "bundled"})
    assert [hourly(setup, h.recording.load_kw).any() for h in setup.homes] == [True, True, False]


def test_a_three_phase_battery_is_refused_where_a_phase_is_missing(hamlet):
    with pytest.raises(InputError, match="three_phase: not all three phases reach Hut;"):
        load_setup(hamlet, {"battery.three_phase": True})


@given(st.integers(1, 40), st.floats(0, 1), st.floats(0, 1), st.integers(0, 2**32))
def test_shares_are_met_and_larger_ones_keep_the_homes_of_smaller(count, one, other, seed):
    homes = {str(k): HomeData() for k in range(count)} | {"field": HomeData(has_load=False)}
    low, high = sorted([one, other])
    few, many = (topped_up(set(), share, homes, seed, set()) for share in (low, high))
    assert few <= many <= homes.keys() - {"field"}
    assert abs(len(many) - high * count) <= 0.5 + 1e-9
    assert topped_up(set(), low, homes, seed + 1, first=many) <= many


def test_the_seed_decides_the_homes():
    def chosen(seed):
        setup = load_setup("european-lv", {"pv.homes": "none", "pv.share": 0.2, "seed": seed})
        return [h.household.name for h in setup.homes if h.household.installation.inverter]

    assert len(chosen(1)) == 11
    assert chosen(1) == chosen(1) != chosen(2)


@pytest.mark.parametrize("zone", ["Australia/Brisbane", "America/Phoenix"])
def test_the_bundled_sun_shines_by_day_in_any_zone(tmp_path, zone):
    setup = street_setup(tmp_path, pv={"homes": "1"}, time={"timezone": zone})
    assert 9 <= hourly(setup, setup.homes[0].recording.pv_kw).argmax() <= 14


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"pv_share": 0.5}, "--pv-share: needs --feeder"),
        ({"feeder": STREET, "pv_share": 50}, "--pv-share: should be less than"),
        ({"feeder": STREET, "like": "cigre-lv"}, "one or the other"),
        ({"feeder": STREET, "homes": "gone.csv"}, "gone.csv: No such file"),
    ],
)
def test_init_writes_nothing_that_would_not_run(tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        feederflex.init(tmp_path / "s.toml", **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("feeder", "transformer"),
    [
        ("csiro network N/Master.dss", None),
        ("lv_schutterwald.json", "T_idx_ZUSATZ"),
        (STREET, None),
    ],
)
def test_every_mode_runs_on_an_imported_feeder(tmp_path, shared, feeder, transformer):
    scenario = tmp_path / "s.toml"
    feederflex.init(scenario, feeder=shared / "data/feeders" / feeder, transformer=transformer)
    loads_kwh = []
    for mode in [name for name, each in MODES.items() if not each.island]:
        summary = feederflex.trial(scenario, mode=mode, overrides=MORNING)
        assert 0.9 < summary["voltage_min_pu"] < summary["voltage_max_pu"] < 1.1, mode
        assert not [event for event in summary["events"] if "fail" in event], mode
        loads_kwh.append(summary["load_kwh"])
    assert max(loads_kwh) == pytest.approx(min(loads_kwh))
