"""Delta loads, taps and the upstream grid, against pandapower on the user's own network."""

import json

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import feederflex
from feederflex_inputs.networks.feeders import read_feeder, restore_feeder
from tests.inputs.networks.feeder_flows import random_flow
from tests.inputs.networks.test_kinds import STEP
from tests.inputs.networks.test_pandapower import saved
from tests.oracles.pandapower_flow import small_net
from tests.sims.runs import phases, run

SECOND = {"tap2_side": "lv", "tap2_neutral": 0, "tap2_pos": 2, "tap2_step_percent": 1.5}
TABLED = {"tap_dependency_table": True, "id_characteristic_table": 0}


def town(street=None, primary=None):
    """A works and a capacitor behind a three-winding transformer, and two streets."""
    net = pp.create_empty_network()
    high, middle, third, *low = (pp.create_bus(net, kv) for kv in (110, 20, 10, 0.4, 0.4, 0.4))
    pp.create_ext_grid(net, high, 1.01)
    pp.create_transformer3w_from_parameters(
        net, high, middle, third, 110, 20, 10, 4, 2, 1, 10, 6, 17, 0.3, 0.4, 0.5, 30, 1,
        tap_side="hv", tap_neutral=0, tap_pos=2, tap_step_percent=1.2, tap_step_degree=0,
        tap_changer_type="Ratio", shift_mv_degree=30,
    )  # fmt: skip
    for name, start, end, kv in (("oak", middle, low[0], 20), ("elm", third, low[2], 10)):
        pp.create_transformer_from_parameters(
            net, start, end, 0.1, kv, 0.4, 1.5, 4, 0.3, 0.5, name=name, tap_side="hv",
            tap_neutral=0, tap_pos=-1, tap_step_percent=2.5, tap_changer_type="Ratio",
        )  # fmt: skip
    pp.create_line_from_parameters(net, low[0], low[1], 0.2, 0.3, 0.1, 0, 0.2)
    pp.create_shunt(net, middle, q_mvar=-0.1, step=2, max_step=2)
    for name, bus in (("h1", low[1]), ("h2", low[2]), ("works", middle)):
        pp.create_load(net, bus, 0.03, 0.01, name=name, scaling=float(name != "works"))
    net.trafo, net.trafo3w = net.trafo.assign(**street or {}), net.trafo3w.assign(**primary or {})
    steps = {"id_characteristic": 0, "step": [-1, 2], "voltage_ratio": [0.96, 1.03], "angle_deg": 2}
    sizes = {"vk_percent": 5.0, "vkr_percent": 1.0} | {
        column: net.trafo3w[column][0] * 1.1 for column in net.trafo3w.filter(regex="^vkr?_")
    }
    net["trafo_characteristic_table"] = pd.DataFrame(steps | sizes)
    return net


@pytest.mark.parametrize(
    ("street", "primary"),
    [
        (SECOND | {"tap2_changer_type": "Ratio", "tap_step_degree": 20.0}, TABLED),
        pytest.param(TABLED, {"tap_side": "mv", "tap_at_star_point": True}, marks=pytest.mark.slow),
        pytest.param({"tap_changer_type": "Ideal"}, {"tap_side": "lv"}, marks=pytest.mark.slow),
        pytest.param({"vector_group": "Yy0"}, {"tap_at_star_point": True}, marks=pytest.mark.slow),
    ],
)
def test_all_streets_behind_three_windings_match_pandapower(tmp_path, street, primary):
    net = town(street, primary)
    result = feederflex.powerflow(saved(net, tmp_path), load_kw=30, load_kvar=10, transformer="all")
    pp.runpp(net, numba=False, calculate_voltage_angles=True)
    ours_pu = [home["voltage_pu"][0] for home in result["households"].values()]
    assert ours_pu == pytest.approx(net.res_bus.vm_pu[net.load.bus[:2]].tolist(), abs=1e-6)
    own_kw = 1000 * (net.res_trafo.pl_mw.sum() + net.res_line.pl_mw.sum())
    assert result["loss_kw"] == pytest.approx(own_kw, abs=1e-3)
    assert result["import_kw"] == pytest.approx(1000 * net.res_trafo.p_hv_mw.sum(), abs=1e-3)
    assert result["upstream_loss_kw"] == pytest.approx(1000 * net.res_trafo3w.pl_mw[0], abs=1e-3)


def test_nothing_outside_the_chosen_street_blocks_it_or_is_on_its_map(tmp_path):
    net = town()
    pp.create_gen(net, 1, 0.0)
    pp.create_ward(net, 5, 0, 0, 0, 0)
    pp.control.DiscreteTapControl(net, 0, 0.99, 1.01)
    net.trafo.loc[1, ["vector_group", "tap_dependency_table"]] = "ZNyn", True
    model = read_feeder(saved(net, tmp_path), "oak")
    for warning in ("gen (1): not modelled", "controllers are not run", "2 loads and generators"):
        assert warning in str(model.warnings)
    layout = model.layout()
    assert (layout.supply_bus, layout.branches) == ("1", (("1", "3"), ("3", "4")))
    restored = restore_feeder(json.loads(json.dumps(model.to_json())), "run.json")
    power_kva, voltage_pu = random_flow(model)
    assert restored.reference_solver()(power_kva) == pytest.approx(voltage_pu, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "types"), [(0, "dwd"), (1, "ddd")])
def test_a_step_with_delta_devices_on_any_ports_matches_pandapower(tmp_path, seed, types):
    net, rng = small_net(), np.random.default_rng(seed)
    loads = net.asymmetric_load
    loads["type"], loads["bus"] = [{"d": "delta", "w": "wye"}[k] for k in types], [2, 3, 4]
    on = rng.integers(3, size=3)
    for bus, kind, phase in zip(loads["bus"], loads["type"], on, strict=True):
        pp.create_asymmetric_sgen(net, bus, **{f"p_{'abc'[phase]}_mw": 0.005}, type=kind)
        pp.create_storage(net, bus, 0, 0.01, sn_mva=0.003, soc_percent=50)
    feederflex.init(tmp_path / "s.toml", feeder=saved(net, tmp_path))
    homes = run(tmp_path / "out", STEP, tmp_path / "s.toml", mode="rule").households
    assert min(homes["pv_kw"].min(), homes["battery_kw"].abs().max()) > 0.5
    assert not homes["support_kvar"].any()
    columns, shares = ["p_a_mw", "p_b_mw", "p_c_mw"], np.array([[1, 0, 0], [0, 1, 0], [1 / 3] * 3])
    loads[columns] = (
        homes[["load_kw"]].to_numpy() * shares + homes[["battery_kw"]].values / 3
    ) / 1e3
    loads[["q_a_mvar", "q_b_mvar", "q_c_mvar"]] = phases(homes, "grid_{}_kvar").to_numpy() / 1e3
    net.asymmetric_sgen[columns] = np.eye(3)[on] * homes[["pv_kw"]].to_numpy() / 1e3
    pp.runpp_3ph(net, numba=False, max_iteration=200)
    found = net.res_bus_3ph.loc[loads["bus"]]
    angles = np.radians(phases(found, "va_{}_degree").to_numpy())
    volts = phases(found, "vm_{}_pu").to_numpy() * np.exp(1j * angles)
    between = abs(volts - np.roll(volts, -1, axis=1)) / 3**0.5
    theirs_pu = np.where((loads[["type"]] == "delta").to_numpy(), between, abs(volts))
    assert phases(homes, "voltage_{}_pu").to_numpy() == pytest.approx(theirs_pu, abs=1e-5)
