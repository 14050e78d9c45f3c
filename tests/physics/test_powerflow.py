import numpy as np
import pandapower as pp
import pandapower.networks
import pytest

from feederflex_inputs.networks.feeders import read_feeder
from feederflex_physics.powerflow import PowerFlow, PowerFlowError, port_current
from feederflex_physics.reduction import reduce_circuit
from feederflex_physics.sensitivity import VoltageSensitivity
from tests.oracles.pandapower_flow import run_3ph, small_net

PANDAPOWER_PU = 1e-5


def random_power(network, seed, kw=3.0):
    rng = np.random.default_rng(seed)
    bias = rng.uniform(-kw, kw, 3)[network.port_phase] / 2
    return bias + rng.uniform(-kw, kw, network.ports) + 1j * rng.uniform(-1, 1, network.ports)


def imported(net, tmp_path):
    pp.to_json(net, str(tmp_path / "net.json"))
    circuit = read_feeder(str(tmp_path / "net.json")).circuit()
    return reduce_circuit(circuit, {home.household: (0, 1, 2) for home in circuit.connections})


def test_european_feeder_matches_pandapower_on_random_unbalanced_loads(tmp_path):
    net = pandapower.networks.ieee_european_lv_asymmetric()
    network = imported(net, tmp_path)
    flow = PowerFlow(network)
    for seed in range(6):
        power = random_power(network, seed, kw=1.5)
        ours = np.abs(flow.solve(power))
        assert np.ptp(ours) > 0.01
        assert ours == pytest.approx(run_3ph(net, network, power), abs=PANDAPOWER_PU)


@pytest.mark.slow
def test_bundled_feeder_differs_from_pandapowers_only_in_the_magnetising_branch(european):
    network, net = european.feeder.network, pandapower.networks.ieee_european_lv_asymmetric()
    flow, rng = PowerFlow(network), np.random.default_rng(0)
    for _ in range(4):
        power = rng.uniform(-3, 3, network.ports) + 1j * rng.uniform(-1, 1, network.ports)
        assert np.abs(flow.solve(power)) == pytest.approx(run_3ph(net, network, power), abs=5e-4)
    net.trafo["mag0_percent"] = 10_000
    for seed in range(3):
        power = random_power(network, seed)
        assert np.abs(flow.solve(power)) == pytest.approx(
            run_3ph(net, network, power), abs=PANDAPOWER_PU
        )


@pytest.mark.parametrize("seed", range(3))
def test_every_reported_quantity_matches_pandapower(tmp_path, seed):
    net = small_net()
    network = imported(net, tmp_path)
    power = random_power(network, seed, kw=5)
    voltage = PowerFlow(network).solve(power)
    current = port_current(power, voltage)
    loading = 100 * np.abs(network.loading.at(current))

    assert np.abs(voltage) == pytest.approx(run_3ph(net, network, power), abs=PANDAPOWER_PU)
    unbalance = net.res_bus_3ph.unbalance_percent[net.asymmetric_load.bus]
    assert network.unbalance_percent(current) == pytest.approx(unbalance.to_numpy(), abs=1e-3)
    lines, transformer = net.res_line_3ph, net.res_trafo_3ph
    assert loading[~network.in_transformer].max() == pytest.approx(
        lines.loading_percent.max(), rel=1e-3
    )
    head_kw = 1000 * lines.loc[0, ["p_a_from_mw", "p_b_from_mw", "p_c_from_mw"]].to_numpy(float)
    assert network.head.power_kva(current).real == pytest.approx(head_kw, abs=1e-3)
    head_ka = lines.loc[0, ["i_a_from_ka", "i_b_from_ka", "i_c_from_ka"]].max()
    rated_ka = 0.1 / 0.4 / np.sqrt(3)
    assert loading[network.in_transformer][3:].max() == pytest.approx(
        100 * head_ka / rated_ka, rel=1e-3
    )
    supply_kw = 1000 * transformer[["p_a_hv_mw", "p_b_hv_mw", "p_c_hv_mw"]].to_numpy().sum()
    assert network.loss_kw(current) == pytest.approx(supply_kw - power.real.sum(), abs=2e-3)


def test_supply_equals_loads_plus_losses(european):
    network = european.feeder.network
    power = random_power(network, 1)
    current = port_current(power, PowerFlow(network).solve(power))
    loss_kw = network.loss_kw(current)
    assert loss_kw > 0.1
    assert network.supply.power_kva(current).real.sum() == pytest.approx(
        power.real.sum() + loss_kw, abs=1e-4
    )


def test_sensitivities_equal_finite_differences(european, monkeypatch):
    monkeypatch.setattr("feederflex_physics.powerflow.TOLERANCE_PU", 1e-13)
    network = european.feeder.network
    flow, power = PowerFlow(network), np.zeros(network.ports, dtype=complex)
    found = VoltageSensitivity(network)
    for unit, exact in ((1, found.per_kw), (1j, found.per_kvar)):
        nudges = 1e-3 * unit * np.eye(network.ports)
        columns = [abs(flow.solve(power + d)) - abs(flow.solve(power - d)) for d in nudges]
        assert exact == pytest.approx(np.array(columns).T / 2e-3, abs=1e-9)


def test_load_on_one_phase_raises_another_through_the_neutral(european):
    network = european.feeder.network
    ports = network.ports_of["LOAD50"]
    own, *others = VoltageSensitivity(network).per_kw[ports, ports.start]
    assert own < 0 < max(others)


@pytest.mark.filterwarnings("ignore:invalid value")
@pytest.mark.parametrize("kw", [5000, np.nan])
def test_an_impossible_load_is_an_error_and_does_not_spoil_the_next_solve(european, kw):
    network = european.feeder.network
    flow, power = PowerFlow(network), np.ones(network.ports, dtype=complex)
    before = flow.solve(power)
    with pytest.raises(PowerFlowError, match="no solution"):
        flow.solve(np.r_[kw, power[1:]])
    assert flow.solve(power) == pytest.approx(before, abs=1e-6)
