import json
import sys

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import feederflex
from feederflex import InputError
from feederflex_inputs.networks.feeders import read_feeder, restore_feeder
from feederflex_inputs.networks.home_data import BatteryData, PvData
from tests.cli.commands import cli
from tests.inputs.networks.feeder_flows import random_flow
from tests.oracles.pandapower_flow import small_net
from tests.sims.runs import NOON, run


def saved(net, folder):
    pp.to_json(net, str(folder / "net.json"))
    return str(folder / "net.json")


def solved_by_pandapower(net, power_kva):
    loads = net.asymmetric_load
    loads[["p_a_mw", "p_b_mw", "p_c_mw"]] = power_kva.real / 1000
    loads[["q_a_mvar", "q_b_mvar", "q_c_mvar"]] = power_kva.imag / 1000
    pp.runpp_3ph(net, numba=False, max_iteration=200)
    return net.res_bus_3ph.loc[loads.bus, ["vm_a_pu", "vm_b_pu", "vm_c_pu"]].to_numpy()


def add_line(net, start, end):
    zero = {"r0_ohm_per_km": 1, "x0_ohm_per_km": 0.3, "c0_nf_per_km": 90}
    return pp.create_line_from_parameters(net, start, end, 0.1, 0.3, 0.08, 210, 0.2, **zero)


def with_switches(net):
    """A closed loop, an open one, a bus coupler, and an open coupler."""
    add_line(net, 3, 4)
    pp.create_switch(net, 3, add_line(net, 1, 3), "l", closed=False)
    pp.create_switch(net, 4, beyond := pp.create_bus(net, 0.4), "b")
    pp.create_switch(net, 1, beyond, "b", closed=False)
    net.asymmetric_load.loc[1, "bus"] = beyond


def with_two_transformers(net):
    net.trafo.loc[1] = net.trafo.loc[0]
    net.trafo.loc[1, "lv_bus"] = 4


def with_a_transformer_switched_off_upstream(net):
    """Its low-voltage winding still earths the feeder."""
    with_two_transformers(net)
    pp.create_switch(net, 0, 1, "t", closed=False)


def with_a_second_supply(net):
    impedance = {"s_sc_max_mva": 5, "rx_max": 0.3, "x0x_max": 2, "r0x0_max": 0.7}
    pp.create_ext_grid(net, 2, 1.01, va_degree=-150, **impedance)


def with_transformer(**columns):
    def change(net):
        net.trafo = net.trafo.assign(**columns)

    return change


@pytest.mark.parametrize(
    "change",
    [
        with_switches,
        with_two_transformers,
        with_a_transformer_switched_off_upstream,
        with_a_second_supply,
        with_transformer(tap_side="lv", tap_pos=2.0, parallel=2, vn_lv_kv=0.42),
        with_transformer(tap_side=None, leakage_reactance_ratio_hv=0.9, i0_percent=3.0),
        with_transformer(vector_group="Yzn", tap_neutral=np.nan),
        with_transformer(vector_group="YNyn", shift_degree=0.0),
    ],
)
def test_networks_match_pandapower(tmp_path, change):
    change(net := small_net())
    model = read_feeder(saved(net, tmp_path))
    power_kva, voltage_pu = random_flow(model)
    assert voltage_pu == pytest.approx(solved_by_pandapower(net, power_kva), abs=2e-5)
    restored = restore_feeder(json.loads(json.dumps(model.to_json())), "run.json")
    assert random_flow(restored)[1] == pytest.approx(voltage_pu, abs=1e-12)
    assert restored.layout() == model.layout()


def test_a_yyn_transformer_earths_through_its_magnetising_impedance(tmp_path):
    net = small_net()
    net.trafo[["vector_group", "shift_degree", "mag0_percent"]] = "Yyn0", 0.0, 500.0
    model = read_feeder(saved(net, tmp_path))
    at_lv = model.circuit().head.current[:, 3:6].toarray()
    leakage_ohm = complex(1.5, np.sqrt(4**2 - 1.5**2)) / 100 * 0.4**2 / 0.1
    assert -3 / at_lv.sum() == pytest.approx(0.1 * leakage_ohm + 5j * abs(leakage_ohm))
    power_kva, voltage_pu = random_flow(model)
    assert model.reference_solver()(power_kva) == pytest.approx(voltage_pu, abs=2e-5)


def test_excel_gives_what_json_gives(tmp_path):
    with_switches(net := small_net())
    net.bus.loc[2, "geo"] = '{"coordinates": [1.5, 2.0], "type": "Point"}'
    net.line.loc[2, "in_service"] = False
    # What `to_excel` does, less its need for a second spreadsheet library.
    with pd.ExcelWriter(tmp_path / "net.xlsx") as book:
        for name, table in pp.io_utils.to_dict_of_dfs(net, include_results=True).items():
            table.to_excel(book, sheet_name=name)
    excel, plain = read_feeder(str(tmp_path / "net.xlsx")), read_feeder(saved(net, tmp_path))
    assert random_flow(excel)[1] == pytest.approx(random_flow(plain)[1], abs=1e-9)
    assert excel.layout() == plain.layout()
    assert excel.layout().positions == {"2": (1.5, 2.0)}
    (tmp_path / "net.xlsx").write_text("bus,line")
    with pytest.raises(InputError, match="not a workbook"):
        read_feeder(str(tmp_path / "net.xlsx"))


@pytest.mark.slow
def test_one_feeder_of_a_town_matches_the_balanced_power_flow_of_all_of_it(shared):
    path = shared / "data/feeders/lv_schutterwald.json"
    with pytest.raises(InputError, match=r"14 feeders; choose one with --transformer.*T_idx_45 \("):
        read_feeder(str(path))
    done = cli("powerflow", path, "--transformer", "T_idx_47", "--load-kvar", 0.3, "--json")
    for assumed in ("left out", "assumed Dyn", "4 times the positive", "name no phase"):
        assert assumed in done.stderr
    homes = json.loads(done.stdout)["households"]
    net = pp.from_json(str(path))
    net.load[["p_mw", "q_mvar"]] = 1e-3, 3e-4
    pp.runpp(net, numba=False)
    theirs_pu = net.res_bus.vm_pu[net.load.set_index("name").bus[list(homes)]].to_numpy()
    assert [home["voltage_pu"][0] for home in homes.values()] == pytest.approx(theirs_pu, abs=1e-5)


def test_loads_are_homes_whatever_they_are_called_and_own_what_is_at_their_bus(tmp_path):
    net = small_net(("twin", "twin", None))
    pp.create_sgen(net, 3, 0.004, sn_mva=0.005)
    pp.create_sgen(net, 2, 0.03, name="field")
    pp.create_storage(net, 4, 0, max_e_mwh=0.01, sn_mva=0.004, soc_percent=50)
    homes = read_feeder(saved(net, tmp_path)).homes()
    assert list(homes) == ["twin_0", "twin_1", "asymmetric_load2", "field"]
    assert homes["twin_0"].pv == (PvData(4, 5, shares=(1 / 3,) * 3),)
    assert homes["twin_1"].batteries == (BatteryData(10, 4, 0.5, 0, (1 / 3,) * 3),)
    result = feederflex.powerflow(tmp_path / "net.json", load_kw=2)
    assert result["import_kw"] - result["loss_kw"] == pytest.approx(3 * 2, abs=1e-4)


def test_p_and_q_profiles_stay_separate(tmp_path):
    net = small_net()
    pp.create_load(net, 2, 0.002, 0.001, name="shop", profile="G1")
    net["profiles"] = {"load": pd.DataFrame({"G1_pload": [1, 0.5], "G1_qload": [-1, 2.0]})}
    model = read_feeder(saved(net, tmp_path))
    shop = restore_feeder(model.to_json(), "run.json").homes()["shop"]
    assert shop.load_kw_shape.values.tolist() == [2, 1]
    assert shop.load_kvar_shape.values.tolist() == [-1, 2]


def test_a_simbench_code_without_the_package_says_what_to_install(monkeypatch):
    monkeypatch.setattr(sys, "path", [])
    with pytest.raises(InputError, match=r"feederflex\[simbench\]"):
        read_feeder("1-LV-rural1--0-sw")


def test_a_users_pandapower_file_runs_from_beside_the_scenario(tmp_path):
    pp.to_json(small_net(), str(tmp_path / "street.json"))
    (tmp_path / "s.toml").write_text(
        "feeder.source='street.json'\npv.homes='all'\nbattery.homes=['north']"
    )
    result = run(tmp_path / "out", NOON, tmp_path / "s.toml")
    assert result.homes[["household", "phases"]].to_numpy().tolist() == [
        ["north", "abc"],
        ["south", "b"],
        ["east", "abc"],
    ]


def test_what_is_not_modelled_is_refused_by_name(tmp_path):
    net = small_net()
    pp.create_gen(net, 2, 0.01)
    net.trafo["vector_group"] = "ZNyn5"
    net.line.loc[1, "r_ohm_per_km"] = None
    with pytest.raises(InputError) as caught:
        read_feeder(saved(net, tmp_path))
    for named in ("gen: this kind", "vector group ZNyn5", "line 1, r_ohm_per_km: missing"):
        assert named in str(caught.value)


@pytest.fixture(scope="module")
def edited(tmp_path_factory):
    """Writes the small network with some entries, or some columns of its tables, replaced."""
    net, path = small_net(), tmp_path_factory.mktemp("edited") / "net.json"
    pp.create_load(net, 2, 0.002, profile="G1")
    pp.create_sgen(net, 2, 0.002)
    pp.create_asymmetric_sgen(net, 2, 0.002)
    text = pp.to_json(net)

    def write(**entries):
        content = (document := json.loads(text))["_object"]
        for name, value in entries.items():
            if isinstance(net.get(name), pd.DataFrame):
                value = net[name].assign(**value)
            content[name] = json.loads(json.dumps(value, cls=pp.io_utils.PPJSONEncoder))
        path.write_text(json.dumps(document))
        return str(path)

    return write


def profiles(times, values=(1, 2)):
    return {"profiles": {"load": pd.DataFrame({"time": times, "G1_pload": values})}}


@pytest.mark.parametrize(
    ("entries", "cause"),
    [
        ({"bus": {"vn_kv": [20, 0.4, 0.4, 0.416, 0.4]}}, "line 1: it joins buses of 0.4 and 0.416"),
        ({"trafo": {"tap_dependency_table": True}}, "trafo_characteristic_table has no step"),
        ({"trafo": {"vector_group": "Yd5"}}, "asymmetric_load 0: its transformer has no neutral"),
        ({"version": "1.6.1"}, "written by pandapower 1.6.1"),
        (profiles(["01.01.2016 00:00", "01.01.2016 01:00"]), "should be in quarter hours"),
        (profiles(pd.date_range("2016", periods=2, freq="h")), "should be in quarter hours"),
        (profiles(["01.01.2016 00:00", "01.01.2016 00:15"], [1, None]), "G1_pload: a value is"),
    ],
)
def test_what_would_not_mean_what_it_does_to_pandapower_is_refused(edited, entries, cause):
    with pytest.raises(InputError, match=cause):
        read_feeder(edited(**entries))


@pytest.mark.parametrize(
    ("entries", "warning"),
    [
        ({"version": "3.3.2"}, "3.3.2, which wrote the file, took it as a ratio"),
        ({"version": "4.0.0"}, "read as a file of pandapower 3"),
        ({"user_pf_options": {"consider_line_temperature": True}}, "not applied: consider_line"),
        ({"load": {"const_z_p_percent": 40.0}}, "draw constant power (1)"),
        ({"asymmetric_load": {"p_c_mw": -0.003}}, "differ in sign or power factor"),
        ({"sgen": {"p_mw": -0.002}}, "are taken as PV (1)"),
        ({"trafo": {"tap_dependent_impedance": True}}, "tap_dependent_impedance is not applied"),
        ({"asymmetric_sgen": {"type": "delta"}}, "a home of its own: asymmetric_sgen0"),
        ({"trafo": {"tap_side": None}}, "tap_pos has no effect without a tap_side"),
    ],
)
def test_what_is_read_otherwise_than_it_may_be_meant_is_warned_of(edited, entries, warning):
    assert warning not in str(read_feeder(edited()).warnings)
    assert warning in str(read_feeder(edited(**entries)).warnings)


def test_rows_that_share_an_index_are_not_dropped(edited):
    with pytest.raises(InputError, match="table measurement_2: two rows have one index"):
        read_feeder(edited(measurement_2=pd.DataFrame({"value": [1, 2]}, index=[0, 0])))


def test_a_file_from_pandapower_2_keeps_its_map(edited):
    places = pd.DataFrame({"x": [1.5], "y": [2.0]}, index=[2])
    assert read_feeder(edited(bus_geodata=places)).layout().positions == {"2": (1.5, 2.0)}


def test_a_home_cut_off_from_the_supply_is_named(tmp_path):
    net = small_net()
    net.line.loc[1, "in_service"] = False
    with pytest.raises(InputError, match="north: its bus 3 is not connected"):
        feederflex.powerflow(saved(net, tmp_path))
