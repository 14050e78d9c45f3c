import numpy as np

from feederflex_coordinator.state.critical_nodes import critical_ports
from feederflex_physics.powerflow import PowerFlow
from feederflex_physics.sensitivity import VoltageSensitivity


def test_a_few_critical_ports_see_the_highest_voltage(european):
    network = european.feeder.network
    sensitivity = VoltageSensitivity(network)
    ports = critical_ports(sensitivity.per_kw, network.port_phase, 0.001)
    assert 3 <= len(ports) <= 12
    flow, rng = PowerFlow(network), np.random.default_rng(0)
    for _ in range(100):
        voltage_pu = np.abs(flow.solve(-rng.uniform(0, 2, network.ports) + 0j))
        assert voltage_pu.max() - voltage_pu[ports].max() < 0.002
