"""PV and batteries keep what the feeder's file says of them."""

import math

import numpy as np
import pandapower as pp
import pytest

import feederflex
from feederflex import InputError
from tests.oracles.opendss_flow import open_script
from tests.sims.runs import phases, run
from tests.sims.scenario.own_scripts import ONE_STEP, homes_of, scenario_of

LOADS = (
    "New Load.ann bus1=elm.1 phases=1 kv=0.23 kw=3 kvar=1 daily=use",
    "New Load.bob bus1=oak phases=3 kv=0.4 kw=4 kvar=1 daily=use",
    "New Load.cat bus1=bar.2 phases=1 kv=0.23 kw=2 kvar=0.2 daily=use",
)
DEVICES = (
    "New PVSystem.wide bus1=elm phases=3 kv=0.4 pmpp=12 kva=14 pf=-0.95 %pmpp=60 daily=sun",
    "New PVSystem.east bus1=oak.3 phases=1 kv=0.23 pmpp=5 kva=6 kvar=-1.5 daily=sun",
    "New Generator.chp bus1=bar.1 phases=1 kv=0.23 kw=4 pf=0.9 daily=sun",
    "New Storage.box bus1=oak.2 phases=1 kv=0.23 kwrated=4 kva=5 pf=0.6 kwhrated=8 %reserve=5"
    " %stored=50 %effcharge=96 %effdischarge=96 %idlingkw=0",
)


@pytest.fixture(scope="module")
def lane(tmp_path_factory):
    return scenario_of(tmp_path_factory.mktemp("lane"), *LOADS, *DEVICES)


def test_a_step_is_what_opendss_makes_of_the_same_file(lane, tmp_path):
    rows = run(tmp_path, ONE_STEP, lane).households
    dss = open_script(lane.with_suffix(".dss"))
    dss.Text.Command("set mode=daily stepsize=12h number=1 hour=0")
    dss.Solution.Solve()
    found_pu = phases(rows, "voltage_{}_pu").to_numpy()
    for bus, own_pu in zip(("elm", "oak", "bar"), found_pu, strict=True):
        dss.Circuit.SetActiveBus(bus)
        metered = ~np.isnan(own_pu)
        assert own_pu[metered] == pytest.approx(np.array(dss.Bus.puVmagAngle())[::2][metered], 1e-6)
    assert np.isnan(found_pu).sum() == 1  # Only cat has nothing on c.


def test_ratings_and_limits_come_from_the_script(lane):
    homes, _ = homes_of(lane)
    ann, bob = (homes[name].household.installation for name in ("ann", "bob"))
    assert (ann.pv_kva, ann.pv_most_kw) == pytest.approx((14, 7.2))
    assert (bob.phases_of("pv"), bob.phases_of("battery")) == ((2,), (1,))
    battery = bob.battery
    assert (battery.power_kw, battery.soc_min, battery.efficiency, battery.kvar_per_kw) == (
        pytest.approx((3, 0.05, 0.96, 4 / 3))
    )


def test_keys_overrule_the_file(lane):
    keys = {"homes.bob.pv.phases": {"a": 1, "c": 3}, "homes.bob.battery.three_phase": True}
    keys |= {"homes.ann.pv.power_factor": -0.8, "homes.ann.battery.phases": "bc"}
    homes, _ = homes_of(lane, keys)
    ann, bob = (homes[name].household.installation for name in ("ann", "bob"))
    assert bob.per_phase(3, battery=6, pv=-4) == pytest.approx((1 + 2 - 1, 1 + 2, 1 + 2 - 3))
    assert ann.per_phase(1, battery=6) == pytest.approx((1, 3, 3))
    assert ann.inverter.own_kvar(4) == pytest.approx(-3)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"pv.phases": "ad"}, "pv.phases: should be letters"),
        ({"pv.phases": {"a": -1}}, "above 0"),
        ({"battery.power_factor": 0}, "battery.power_factor: should be from 0.01"),
        ({"homes.hut.pv.phases": "ab"}, "pv.phases: not all of these phases reach hut"),
    ],
)
def test_impossible_keys_are_refused(tmp_path, keys, cause):
    (tmp_path / "f.dss").write_text(
        "New Circuit.c basekv=0.4 bus1=s\nNew Line.l bus1=s.1 bus2=h.1 phases=1 length=0.1\n"
        "New Load.hut bus1=h.1 phases=1 kv=0.23 kw=1"
    )
    (tmp_path / "s.toml").write_text('feeder.source = "f.dss"')
    with pytest.raises(InputError, match=cause):
        homes_of(tmp_path / "s.toml", keys)


def test_pandapower_s_devices_keep_their_phases_and_limits(tmp_path):
    net = pp.create_empty_network()
    start, end = pp.create_buses(net, 2, 0.4)
    pp.create_ext_grid(net, start)
    pp.create_line_from_parameters(net, start, end, 0.1, 0.4, 0.08, 0, 0.2)
    pp.create_asymmetric_load(net, end, p_a_mw=0.001, p_b_mw=0.003, name="home")
    pp.create_asymmetric_sgen(net, end, p_c_mw=0.004, q_c_mvar=-0.003)
    pp.create_storage(net, end, 0, 0.01, sn_mva=0.006, max_p_mw=0.005, min_e_mwh=0, soc_percent=0)
    pp.to_json(net, str(tmp_path / "net.json"))
    feederflex.init(tmp_path / "s.toml", feeder=str(tmp_path / "net.json"))
    home = homes_of(tmp_path / "s.toml")[0]["home"].household.installation
    assert home.per_phase(4, battery=3, pv=-4) == pytest.approx((1 + 1, 3 + 1, 1 - 4))
    assert home.kvar_per_phase(0, pv_kw=4, battery_kw=3) == pytest.approx((0, 0, 3))
    assert (home.battery.soc_min, home.battery.power_kw) == (0, 5)


def test_the_tables_give_devices_their_phases(tmp_path):
    (tmp_path / "lines.csv").write_text("from,to,length_m,r_ohm_km,x_ohm_km\ns,e,90,0.4,0.08")
    (tmp_path / "homes.csv").write_text(
        "name,bus,phase,pv_kw,pv_phase,pv_power_factor,battery_kwh,battery_phase,battery_soc_min\n"
        "own,e,a,5,L2,0.9,10,c,0\nusual,e,b,5,,,10,,"
    )
    feederflex.init(tmp_path / "s.toml", feeder=str(tmp_path))
    own, usual = (h.household.installation for h in homes_of(tmp_path / "s.toml")[0].values())
    assert own.per_phase(1, battery=3, pv=-2) == (1, -2, 3)
    assert own.inverter.own_kvar(1) == pytest.approx(math.tan(math.acos(0.9)))
    assert usual.per_phase(1, battery=3, pv=-2) == pytest.approx((1, 0, 1))
    assert (own.battery.soc_min, usual.battery.soc_min) == (0, 0.2)
