"""Homes switch at random, and their meters show the true network's AC voltages with noise."""

import numpy as np
import pytest

from feederflex_coordinator.state.estimation import Estimator
from feederflex_physics.sensitivity import VoltageSensitivity
from feederflex_protocols.journal import Journal
from feederflex_sims.scenario.setup import load_setup
from tests.coordinator.streets import five_homes, members_at, voltages_pu

TAPS = {"tap_changer.step_pu": 0.0125, "tap_changer.target_pu": 1.05}


def learn(setup, steps=80, names=None):
    """The estimator after these steps, and its events."""
    network, random, journal = setup.network, np.random.default_rng(0), Journal()
    estimator = Estimator(setup.feeder, journal)
    for now_s in range(0, 60 * steps, 60):
        kva = random.normal(0, 1.5, network.ports) + 1j * random.normal(0, 0.5, network.ports)
        seen_pu = voltages_pu(network, kva) + random.normal(0, 0.0005, network.ports)
        estimator.estimate(now_s, members_at(network, now_s, kva, seen_pu, names))
    return estimator, journal.take()


def error_of(estimator, setup):
    true = VoltageSensitivity(setup.network).per_kw
    return np.linalg.norm(estimator.linear.sensitivity.per_kw - true) / np.linalg.norm(true)


def check_wrong_phases(setup, at_least):
    network = setup.network
    wrong = network.port_household[setup.feeder.network.port_phase != network.port_phase]
    estimator, events = learn(setup)
    assert len(wrong) >= at_least
    assert (estimator.feeder.network.port_phase == network.port_phase).all()
    accused = {event.household for event in events if event.kind == "model.wrong-phase"}
    assert accused == {network.households[home] for home in wrong}


@pytest.mark.parametrize("seed", range(3))
def test_wrong_phases_are_found_and_no_other_home_is_accused(seed):
    check_wrong_phases(five_homes({"model_error.wrong_phase_share": 0.5, "seed": seed}), 2)


@pytest.mark.slow
def test_so_they_are_on_a_long_feeder_whose_impedances_are_wrong_too():
    errors = {"model_error.wrong_phase_share": 0.2, "model_error.impedance": 0.7}
    check_wrong_phases(load_setup("european-lv", errors, quiet=True), 8)


@pytest.mark.parametrize("believed", [0.25, 0.5, 2])
def test_the_impedance_of_the_lines_is_recovered(believed):
    setup = five_homes({"model_error.impedance": believed})
    estimator, events = learn(setup)
    assert {event.kind for event in events} == {"model.corrected"}
    assert float(events[-1].detail.split()[3]) == pytest.approx(1 / believed, rel=0.15)
    assert error_of(estimator, setup) < 0.15


@pytest.mark.parametrize("names", [None, ["School 1", "Mill 1", "Farm"]])
def test_an_exact_model_is_left_alone(names):
    setup = five_homes()
    estimator, events = learn(setup, names=names)
    assert estimator.feeder.network is setup.feeder.network
    assert events == []


def test_with_learning_off_a_wrong_model_stays():
    setup = five_homes({"model_error.impedance": 0.25, "coordinator.learning": False})
    estimator, events = learn(setup, 20)
    assert (estimator.feeder.network, events) == (setup.feeder.network, [])


def test_with_no_model_the_sensitivities_are_learned():
    setup = five_homes({"coordinator.model": "none"})
    assert error_of(learn(setup, 0)[0], setup) > 0.5
    assert error_of(learn(setup, 150)[0], setup) < 0.1


@pytest.mark.parametrize("believed", [1, 0.5])
@pytest.mark.parametrize("names", [None, ["School 1", "Mill 1", "Farm"]])
def test_a_tap_changer_that_follows_the_load_is_noticed_and_not_learned(believed, names):
    """It moves against every large change of the load, which would hide the lines' impedance."""
    setup = five_homes({"model_error.impedance": believed} | TAPS)
    network, random, journal = setup.network, np.random.default_rng(1), Journal()
    estimator, last = Estimator(setup.feeder, journal), None
    for now_s in range(0, 6000, 60):
        kva = random.normal(0, 1.5, network.ports) + random.normal(0, 1) + 0j
        kva[~np.isin(network.port_household, [1, 3, 4] if names else range(5))] = 0.4
        position = round(kva.real.mean() / 2)
        seen_pu = voltages_pu(network, kva) + 0.0125 * position
        seen_pu += random.normal(0, 0.0005, network.ports)
        found = estimator.estimate(now_s, members_at(network, now_s, kva, seen_pu, names))
        assert found.tap_change_pu == pytest.approx(
            0 if last is None else 0.0125 * (position - last)
        )
        last = position
    assert {event.kind for event in journal.take()} == (
        {"model.corrected"} if believed < 1 else set()
    )
    assert error_of(estimator, setup) < 0.15
    # The estimate is that of a street with no tap changer, but for the tap.
    level_pu = seen_pu - 0.0125 * position
    members = members_at(network, 0, kva, level_pu, names)
    usual = Estimator(five_homes().feeder, Journal()).estimate(0, members)
    members = members_at(network, 0, kva, level_pu - 0.075, names)
    tapped = Estimator(five_homes(TAPS).feeder, Journal()).estimate(0, members)
    assert tapped.voltage_pu + 0.075 == pytest.approx(usual.voltage_pu, abs=0.001)
