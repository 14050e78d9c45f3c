import cvxpy as cp
import numpy as np
import pytest

from feederflex_coordinator.feedback.support import (
    Curtailment,
    ReactiveDispatch,
    Rebalancing,
    StorageDispatch,
    Stress,
    least_curtailment,
)
from feederflex_coordinator.opf.linear_network import LinearNetwork
from feederflex_coordinator.opf.model import Outcome
from feederflex_physics.powerflow import PowerFlow
from feederflex_physics.sensitivity import VoltageSensitivity
from tests.coordinator.streets import five_homes


@pytest.fixture(scope="module")
def noon(european):
    """The network with 2.4 kW leaving every PV home."""
    network = european.feeder.network
    pv_share = np.zeros((55, network.ports))
    for row, home, ports in zip(pv_share, european.homes, network.ports_of.values(), strict=True):
        if home.household.installation.inverter:
            row[ports] = home.household.installation.load_shares
    power_kw = -2.4 * pv_share.sum(axis=0)
    voltage_pu = np.abs(PowerFlow(network).solve(power_kw.astype(complex)))
    return network, VoltageSensitivity(network), pv_share, power_kw, voltage_pu


def voltages(expected_pu, high_pu, network=None):
    """With no rating to hold."""
    loading = np.zeros(len(network.conductors) if network else 0, complex)
    return Stress(expected_pu, (0.9, high_pu), np.ones(len(expected_pu), bool), loading, np.inf)


@pytest.mark.parametrize("relief_pu", [0.001, 0.018])
def test_rebalancing_equals_the_papers_statement_in_cvxpy(noon, relief_pu):
    network, sensitivity, _, power_kw, voltage_pu = noon
    high_pu, room = voltage_pu.max() - relief_pu, np.full(network.ports, 1.5)
    outcome, ours = Rebalancing(LinearNetwork(network)).solve(
        voltages(voltage_pu, high_pu, network), power_kw, -room, room
    )

    shift = cp.Variable(network.ports)
    a, b, c = (cp.sum((power_kw + shift)[network.port_phase == phase]) for phase in range(3))
    unbalance = ((a - b) ** 2 + (b - c) ** 2 + (c - a) ** 2) / 3
    limits = [
        cp.abs(shift) <= 1.5,
        1000 * (voltage_pu + sensitivity.per_kw @ shift) <= 1000 * high_pu,
    ]
    limits += [cp.sum(shift[ports]) == 0 for ports in network.ports_of.values()]
    cp.Problem(cp.Minimize(unbalance + 0.1 * cp.sum_squares(shift)), limits).solve(cp.HIGHS)
    assert outcome is Outcome.OPTIMAL
    assert np.abs(ours).max() > 0.1
    assert ours == pytest.approx(shift.value, abs=2e-3)


def test_an_impossible_limit_gives_the_least_violation(noon):
    network, sensitivity, _, power_kw, voltage_pu = noon
    room = np.full(network.ports, 1.5)
    outcome, shift = Rebalancing(LinearNetwork(network)).solve(
        voltages(voltage_pu, 1.0, network), power_kw, -room, room
    )
    assert outcome is Outcome.RELAXED
    assert (voltage_pu + sensitivity.per_kw @ shift.real).max() < voltage_pu.max() - 0.018


def test_reactive_dispatch_is_the_least_that_holds_the_limit_with_even_phases(noon):
    network, sensitivity, pv_share, _, voltage_pu = noon
    high_pu, most = voltage_pu.max() - 0.004, 1.1 * pv_share.sum(axis=1)
    dispatch = ReactiveDispatch(LinearNetwork(network), pv_share.sum(axis=0), balance=0.3)
    outcome, ours = dispatch.solve(voltages(voltage_pu, high_pu, network), most, absorb=True)
    assert not ours.real.any()
    ours = ours.imag

    kvar = cp.Variable(network.ports, nonneg=True)
    totals = cp.hstack([cp.sum(kvar[network.port_phase == phase]) for phase in range(3)])
    limits = [
        kvar <= most @ pv_share,
        cp.abs(totals - cp.mean(totals)) <= 0.3 * cp.mean(totals),
        1000 * (voltage_pu + sensitivity.per_kvar @ kvar) <= 1000 * high_pu,
    ]
    cp.Problem(cp.Minimize(cp.sum_squares(kvar)), limits).solve(cp.HIGHS)
    assert outcome is Outcome.OPTIMAL
    assert ours.sum() > 1
    assert ours == pytest.approx(kvar.value, abs=2e-3)


def test_under_voltage_is_met_by_injecting(noon):
    network, sensitivity, pv_share, _, voltage_pu = noon
    dispatch = ReactiveDispatch(LinearNetwork(network), pv_share.sum(axis=0), balance=0.5)
    low_pu = 2 - voltage_pu + (voltage_pu.max() - 1.102)
    outcome, kva = dispatch.solve(
        voltages(low_pu, 1.1, network), pv_share.sum(axis=1), absorb=False
    )
    kvar = kva.imag
    assert outcome is Outcome.OPTIMAL
    assert kvar.max() <= 0
    assert (low_pu + sensitivity.per_kvar @ kvar).min() == pytest.approx(0.9, abs=1e-6)


@pytest.mark.parametrize(
    ("effect_pu", "expected"),
    [
        ([-0.04, -0.1], (Outcome.OPTIMAL, 0.25)),
        ([-0.005, -0.1], (Outcome.RELAXED, 1)),
        ([0.01, -0.1], (Outcome.RELAXED, 0.2)),
    ],
)
def test_least_curtailment(effect_pu, expected):
    outcome, share = least_curtailment(voltages(np.array([1.11, 1.12]), 1.1), np.array(effect_pu))
    assert (outcome, round(share, 9)) == expected


@pytest.mark.parametrize("transfers", [True, False])
@pytest.mark.parametrize("sign", [1, -1], ids=["charge", "discharge"])
def test_storage_dispatch_equals_its_statement_in_cvxpy(sign, transfers):
    """Mill 1 and the Farm have batteries on three phases, and Mill 1 has little on offer."""
    linear = LinearNetwork(five_homes({"battery.homes": "4, 5"}).feeder.network)
    network = linear.network
    voltage_pu, loading = linear.state(-sign * np.array([4, 1, 1, 6, 0, 0, 3, 3, 3], complex))
    band_pu = (0, voltage_pu.max() - 0.004) if sign > 0 else (voltage_pu.min() + 0.004, 2)
    stress = Stress(voltage_pu, band_pu, np.ones(9, bool), loading, 1.0)
    ports, leg_kw = network.port_household >= 3, np.full(9, 2.0)
    low_kw, high_kw = np.sort([np.zeros(5), sign * np.array([0, 0, 0, 0.1, 6])], axis=0)
    outcome, ours = StorageDispatch(linear, ports).solve(
        stress, (low_kw, high_kw), (-leg_kw, leg_kw), ports & transfers
    )

    kw = cp.Variable(9)
    moved = 1000 * (voltage_pu + linear.sensitivity.per_kw @ kw)
    limits = [cp.abs(kw) <= 2 * ports, moved >= 1000 * band_pu[0], moved <= 1000 * band_pu[1]]
    for own, low, high in zip(network.ports_of.values(), low_kw, high_kw, strict=True):
        limits += [cp.sum(kw[own]) >= low, cp.sum(kw[own]) <= high]
        limits += [] if transfers else [kw[own] == cp.mean(kw[own])]
    cp.Problem(cp.Minimize(cp.sum_squares(kw)), limits).solve(cp.CLARABEL)
    assert outcome is Outcome.OPTIMAL
    assert np.abs(ours).max() > 0.2
    assert ours == pytest.approx(kw.value, abs=2e-3)


@pytest.mark.parametrize(("relief_pu", "of_loading"), [(0.01, 2), (-1, 0.8)])
def test_curtailment_equals_its_statement_in_cvxpy(relief_pu, of_loading):
    """cvxpy has the circle of a rating, where ours has a polygon that gives away under 1 %."""
    linear = LinearNetwork(five_homes().feeder.network)
    share, most_kw = np.array([1, 1, 1, 1, 1 / 3, 1 / 3, 1 / 3]), np.array([6, 6, 6, 1, 18])
    voltage_pu, loading = linear.state(np.full(7, -6 + 0j))
    high_pu, most_loading = voltage_pu.max() - relief_pu, of_loading * np.abs(loading).max()
    stress = Stress(voltage_pu, (0, high_pu), np.ones(7, bool), loading, most_loading)
    outcome, ours = Curtailment(linear, share).solve(stress, most_kw)

    cut = cp.Variable(5, nonneg=True)
    port_kw = np.eye(5)[linear.network.port_household].T * share
    per_pu, per_loading = linear.change(port_kw + 0j)
    limits = [
        cut <= most_kw,
        1000 * (voltage_pu + cut @ per_pu) <= 1000 * high_pu,
        100 * cp.abs(loading + per_loading.T @ cut) <= 100 * most_loading,
    ]
    cp.Problem(cp.Minimize(cp.sum_squares(cut)), limits).solve(cp.CLARABEL)
    assert outcome is Outcome.OPTIMAL
    assert ours.real.sum() > 1
    tolerance = {"abs": 2e-3} if relief_pu > 0 else {"abs": 2e-3, "rel": 0.05}
    assert ours.real == pytest.approx(cut.value @ port_kw, **tolerance)
    assert stress.moved(linear.change(ours)).overload <= 1e-6
