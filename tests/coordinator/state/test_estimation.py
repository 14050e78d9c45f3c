from dataclasses import replace

import numpy as np
import pytest

from feederflex_coordinator.state.estimation import Estimator
from feederflex_protocols.journal import Journal
from tests.coordinator.streets import five_homes, head_meter_at, members_at, voltages_pu


def estimator_of(feeder):
    settings = feeder.settings.model_copy(update={"learning": False})
    return Estimator(replace(feeder, settings=settings), Journal())


@pytest.mark.parametrize("seed", range(3))
def test_silent_homes_are_estimated_though_the_supply_is_not_as_modelled(european, seed):
    """Half are silent. The model alone, which takes them to draw nothing, is far out."""
    feeder = replace(european.feeder, circuit=None, register={})  # the powers fit no register
    network, random = feeder.network, np.random.default_rng(seed)
    kva = random.uniform(-3, 0.5, network.ports) + 0j
    true_pu = voltages_pu(network, kva) + 0.005
    members = members_at(network, 0.0, kva, true_pu, random.permutation(network.households)[:28])
    estimate = estimator_of(feeder).estimate(0.0, members)
    heard = estimate.snapshot.heard
    assert estimate.known.all()
    assert np.abs(voltages_pu(network, kva * heard) - true_pu).max() > 0.01
    assert np.abs(estimate.voltage_pu - true_pu).max() < 0.003
    assert (estimate.voltage_pu == true_pu)[heard].all()
    assert ((estimate.sigma_pu == 0) == heard).all()


def test_the_head_meter_shows_the_supply_and_what_the_silent_homes_draw():
    """Only Corner 1 reports, and the sun shines on the others' PV."""
    feeder, kva = five_homes().feeder, np.array([1, -6, -6, -6, -2, -2, -2], complex)
    network = feeder.network
    true_pu = voltages_pu(network, kva) + 0.01
    members = members_at(network, 0.0, kva, true_pu, ["Corner 1"])
    alone = estimator_of(feeder).estimate(0.0, members)
    both = estimator_of(feeder).estimate(0.0, members | head_meter_at(network, 0.0, kva, 0.01))
    errors_kw = (np.bincount(network.port_phase, (e.power_kva - kva).real) for e in (alone, both))
    assert np.abs(next(errors_kw)).max() > 2
    assert np.abs(next(errors_kw)).max() < 0.5
    assert np.abs(both.voltage_pu - true_pu).max() < np.abs(alone.voltage_pu - true_pu).max() / 2
    assert (np.abs(both.voltage_pu - true_pu) <= 2 * both.sigma_pu).all()


def test_the_stated_error_is_about_the_true_one(european):
    """Loads are skewed, the sun and the supply move, and the meters are noisy."""
    network, random = european.feeder.network, np.random.default_rng(0)
    estimator, scores = estimator_of(european.feeder), []
    priors, names = estimator.priors, random.permutation(network.households)[:28]
    for step in range(150):
        pv_kw = priors.pv_kw * random.uniform(0, 0.9) * random.normal(1, 0.1, network.ports)
        kva = random.exponential(priors.load_kw) * (1 + 0.33j) - pv_kw
        true_pu = voltages_pu(network, kva) + random.normal(0, 0.01)
        seen_pu = true_pu + random.normal(0, 0.001, network.ports)
        estimate = estimator.estimate(
            60 * step, members_at(network, 60 * step, kva, seen_pu, names)
        )
        silent = ~estimate.snapshot.heard
        scores.append((estimate.voltage_pu - true_pu)[silent] / estimate.sigma_pu[silent])
    assert 0.5 < np.sqrt(np.mean(np.square(scores[50:]))) < 1.5


def test_with_no_meter_at_all_no_voltage_is_known():
    assert not estimator_of(five_homes().feeder).estimate(0.0, {}).known.any()


def test_without_a_model_only_the_metered_voltages_are_known():
    setup, kva = five_homes({"coordinator.model": "none"}), np.full(7, -3 + 0j)
    true_pu = voltages_pu(setup.network, kva)
    members = members_at(setup.network, 0.0, kva, true_pu, ["Corner 1", "Mill 1"])
    estimate = estimator_of(setup.feeder).estimate(0.0, members)
    assert np.flatnonzero(estimate.known).tolist() == [0, 3]
    assert estimate.sigma_pu[3] == pytest.approx(0.1 * (true_pu[3] - true_pu[0]))


def test_when_every_meter_fails_the_voltages_follow_the_powers():
    """A bridged report repeats its last good voltage, whatever the home has done since."""
    feeder, kva = five_homes().feeder, np.full(7, -4 + 0j)
    network, estimator = feeder.network, estimator_of(feeder)
    last_pu = voltages_pu(network, kva) + 0.01
    estimator.estimate(0.0, members_at(network, 0.0, kva, last_pu))
    for now_s, share in (60.0, 0.75), (120.0, 0.5):
        members = members_at(network, now_s, share * kva, last_pu, bridged=True)
        true_pu = voltages_pu(network, share * kva) + 0.01
        assert estimator.estimate(now_s, members).voltage_pu == pytest.approx(true_pu, abs=0.002)
    assert (last_pu - true_pu).max() > 0.01
