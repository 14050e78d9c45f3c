"""Both forms of a network, on random feeders, against the unreduced circuit and against OpenDSS."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from feederflex_inputs.networks.feeders import read_feeder
from feederflex_physics.assembly import Branch, Supply, assemble
from feederflex_physics.circuit import Connection
from feederflex_physics.elements import from_sequences, line_admittance
from feederflex_physics.errors import InputError
from feederflex_physics.merging import voltage_basis
from feederflex_physics.network import FROM_SEQUENCE
from feederflex_physics.powerflow import PowerFlow, port_current, solve_many
from feederflex_physics.reduction import reduce_circuit
from feederflex_physics.sensitivity import VoltageSensitivity
from feederflex_physics.sparse_network import SparseAffine
from tests.oracles.opendss_flow import load_voltages_v

BASE_V = 230.0
SUPPLY = Supply(
    (0, 1, 2), from_sequences(50 - 80j, 90 - 200j, 90 - 200j), BASE_V * FROM_SEQUENCE[:, 1]
)


def nodes(bus):
    return 3 * bus, 3 * bus + 1, 3 * bus + 2


def cables_between(ends, rng):
    def admittance(ohm):
        return line_admittance(4 * ohm, ohm, 1e-5j, 2e-5j)

    return [
        Branch(
            f"line{k}",
            nodes(start) + nodes(end),
            admittance(complex(*rng.uniform(1e-4, 0.01, 2))),
            np.full(6, rng.uniform(50, 400)),
        )
        for k, (start, end) in enumerate(ends)
    ]


def random_circuit(seed):
    """Chains, forks, dead ends and a few loops. Homes may share a bus, the supply's too."""
    rng = np.random.default_rng(seed)
    buses = int(rng.integers(2, 40))
    ends = [(max(0, bus - int(rng.geometric(0.6))), bus) for bus in range(1, buses)]
    ends += [tuple(rng.choice(buses, 2, replace=False).tolist()) for _ in range(rng.integers(3))]
    homes = [
        Connection(f"h{k}", nodes(bus), [(0,), (1,), (2,), (0, 1, 2)][rng.integers(4)], BASE_V)
        for k, bus in enumerate(rng.integers(buses, size=rng.integers(1, 9)).tolist())
    ]
    return assemble(3 * buses, cables_between(ends, rng), [SUPPLY], homes)


def reduced(circuit, dense=None):
    phases = {home.household: home.phases for home in circuit.connections}
    return reduce_circuit(circuit, phases, dense)


def random_kva(seed, *shape):
    rng = np.random.default_rng(seed)
    return rng.uniform(-3, 3, shape) + 1j * rng.uniform(-1, 1, shape)


@pytest.mark.parametrize("dense", [True, False])
@settings(max_examples=15)
@given(seed=st.integers(0, 10**6))
def test_every_quantity_is_that_of_the_whole_circuit(dense, seed):
    circuit = random_circuit(seed)
    network, admittance = reduced(circuit, dense), circuit.admittance.toarray()
    power_kva = random_kva(seed, network.ports)
    voltage_pu = PowerFlow(network).solve(power_kva)
    current = port_current(power_kva, voltage_pu)

    at_ports = [home.nodes[phase] for home in circuit.connections for phase in home.phases]
    injected_a = circuit.source_current_a.copy()
    np.subtract.at(injected_a, at_ports, 1000 * current / BASE_V)
    node_v = np.linalg.solve(admittance + circuit.source_admittance.toarray(), injected_a)
    loss_kw = np.vdot(node_v, admittance @ node_v).real / 1000
    loading = np.abs(circuit.conductor_current @ node_v) / circuit.conductor_rating_a
    bus_v = node_v[[home.nodes for home in circuit.connections]]
    _, positive_v, negative_v = np.abs(np.linalg.solve(FROM_SEQUENCE, bus_v.T))

    assert voltage_pu == pytest.approx(node_v[at_ports] / BASE_V, abs=1e-6)
    assert network.loss_kw(current) == pytest.approx(loss_kw, abs=1e-7)
    assert np.abs(network.loading.at(current)).max() == pytest.approx(loading.max(), abs=1e-5)
    assert network.unbalance_percent(current) == pytest.approx(100 * negative_v / positive_v)
    supply_kw = network.supply.power_kva(current).real.sum()
    assert supply_kw == pytest.approx(power_kva.real.sum() + loss_kw, abs=1e-5)


@settings(max_examples=10)
@given(seed=st.integers(0, 10**6), shape=st.sampled_from([(), (0,), (1,), (2, 3), (300,)]))
def test_the_two_forms_agree_on_any_number_of_cases(seed, shape):
    dense, sparse = (reduced(random_circuit(seed), each) for each in (True, False))
    PowerFlow(sparse).solve(np.zeros(sparse.ports, dtype=complex))
    sparse = pickle.loads(pickle.dumps(sparse))  # as the coordinator's process gets it
    current = random_kva(seed, *shape, dense.ports)

    def figures(network):
        sensitivity = VoltageSensitivity(network)
        yield network.loading.at(current)
        yield network.loading.at(2 * current)
        yield network.loss_kw(current)
        yield network.unbalance_percent(current)
        yield network.head.power_kva(current)
        yield solve_many(network, current)
        yield sensitivity.change_pu(current.real, current.imag)
        yield network.voltage_pu.diagonal()
        yield network.loss_form_kw

    for ours, theirs in zip(figures(sparse), figures(dense), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-7, rtol=0, strict=True)


def test_a_shared_solve_is_not_reused_for_currents_changed_in_place():
    network = reduced(random_circuit(1), dense=False)
    current = random_kva(1, 2, network.ports)
    network.loading.at(current)
    current[0] = 0
    assert network.voltage_pu.at(current)[0] == pytest.approx(network.voltage_pu.offset)


def test_only_the_buses_of_homes_forks_and_the_supply_stay():
    """0 - 1 - 2 - 3 - 4, with 2 - 5 - 6, and the dead ends 1 - 7 - 8 and 7 - 9."""
    ends = [(0, 1), (1, 2), (2, 3), (3, 4), (2, 5), (5, 6), (1, 7), (7, 8), (7, 9)]
    homes = [Connection(f"h{bus}", nodes(bus), (0,), BASE_V) for bus in (4, 6)]
    circuit = assemble(30, cables_between(ends, np.random.default_rng(0)), [SUPPLY], homes)
    assert set(voltage_basis(circuit)[0] // 3) == {0, 2, 4, 6}


def test_a_home_at_the_supplys_bus_counts_in_the_import():
    circuit = read_feeder("cigre-lv").circuit()
    network = reduced(circuit)
    power_kva = np.where(network.port_household == 0, 2 + 1j, 0)
    current = port_current(power_kva, PowerFlow(network).solve(power_kva))
    assert network.supply.power_kva(current) == pytest.approx([2 + 1j] * 3, abs=1e-5)


def test_a_floating_part_is_an_error():
    home = Connection("h", nodes(1), (0,), BASE_V)
    cables = cables_between([(0, 1)], np.random.default_rng(0))
    with pytest.raises(InputError, match="a part floats"):
        reduced(assemble(9, cables, [SUPPLY], [home]))


def test_a_large_four_wire_feeder_is_sparse_and_matches_opendss(tmp_path):
    rng, homes = np.random.default_rng(0), 420
    script = [
        "set DefaultBaseFrequency=50",
        "new circuit.town basekv=11 bus1=grid",
        "new transformer.t buses=[grid b0.1.2.3.4] conns=[delta wye] kvs=[11 0.4] kva=2000 xhl=5",
        "new reactor.earth phases=1 bus1=b0.4 r=0.5 x=0",
        "new linecode.c nphases=4 units=km rmatrix=[.2 |.05 .2 |.05 .05 .2 |.05 .05 .05 .25]"
        " xmatrix=[.75 |.7 .75 |.68 .7 .75 |.7 .68 .7 .75]"
        " cmatrix=[200 |0 200 |0 0 200 |0 0 0 200]",
        *(
            f"new line.l{bus} bus1=b{rng.integers(bus // 2, bus)}.1.2.3.4"
            f" bus2=b{bus}.1.2.3.4"
            f" phases=4 linecode=c units=m length={rng.uniform(2, 20)}"
            for bus in range(1, 600)
        ),
        *(
            f"new load.h{k} phases=1 kv=0.23 bus1=b{rng.integers(1, 600)}.{k % 3 + 1}.4"
            for k in range(homes)
        ),
        "set voltagebases=[11 0.4]",
    ]
    (path := tmp_path / "town.dss").write_text("\n".join(script))
    network, power_kva = reduced(read_feeder(str(path)).circuit()), random_kva(0, homes)
    assert isinstance(network.voltage_pu, SparseAffine)
    ours_v = np.abs(PowerFlow(network).solve(power_kva)) * 400 / np.sqrt(3)
    theirs_v = load_voltages_v(path, dict(zip(network.households, power_kva, strict=True)))
    assert np.ptp(ours_v) > 2
    assert ours_v == pytest.approx(np.concatenate(list(theirs_v.values())), abs=1e-4)
