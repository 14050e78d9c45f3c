import numpy as np
import pytest

from feederflex_coordinator.state.estimation import Estimator
from feederflex_coordinator.state.members import Member
from feederflex_coordinator.state.snapshot import Gatherer
from feederflex_physics.powerflow import PowerFlow
from feederflex_physics.sensitivity import VoltageSensitivity
from feederflex_protocols.messages import Hello, Report


@pytest.mark.parametrize("seed", range(3))
def test_silent_homes_are_estimated_though_the_supply_is_not_as_modelled(european, seed):
    """Half are silent. The model alone, which takes them to draw nothing, is far out."""
    network, random = european.feeder.network, np.random.default_rng(seed)
    kw = random.uniform(-3, 0.5, network.ports)
    true_pu = np.abs(PowerFlow(network).solve(kw + 0j)) + 0.005
    members = {}
    for name in random.permutation(network.households)[:28]:
        ports = network.ports_of[name]
        power, none = tuple(kw[ports]), tuple(0 * kw[ports])
        report = Report(name, 0.0, tuple(true_pu[ports]), power, none, power, none)
        members[name] = Member(Hello(name, ()), report, heard_s=0.0)
    heard = Gatherer(network).snapshot(members)
    whole = Estimator(network, VoltageSensitivity(network), 60).complete(0.0, heard, members)
    assert whole.heard.all()
    assert np.abs(np.abs(PowerFlow(network).solve(heard.grid_kw + 0j)) - true_pu).max() > 0.01
    assert np.abs(whole.voltage_pu - true_pu).max() < 0.003
