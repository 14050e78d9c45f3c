import cvxpy as cp
import numpy as np
import pytest
from feederflex_coordinator.strategies.distributed.support import (
    ReactiveDispatch,
    Rebalancing,
    Voltages,
    least_curtailment,
)

from feederflex_coordinator.opf.model import Outcome
from feederflex_coordinator.state.critical_nodes import critical_ports
from feederflex_coordinator.state.members import Member
from feederflex_coordinator.strategies.meters import MeterScheme
from feederflex_physics.powerflow import PowerFlow
from feederflex_physics.sensitivity import VoltageSensitivity
from feederflex_protocols.journal import Journal
from feederflex_protocols.messages import Hello, Report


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


def voltages(expected_pu, high_pu):
    return Voltages(expected_pu, (0.9, high_pu), np.ones(len(expected_pu), dtype=bool))


@pytest.mark.parametrize("relief_pu", [0.001, 0.018])
def test_rebalancing_equals_the_papers_statement_in_cvxpy(noon, relief_pu):
    network, sensitivity, _, power_kw, voltage_pu = noon
    high_pu, room = voltage_pu.max() - relief_pu, np.full(network.ports, 1.5)
    outcome, ours = Rebalancing(network, sensitivity).solve(
        voltages(voltage_pu, high_pu), power_kw, -room, room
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
    outcome, shift = Rebalancing(network, sensitivity).solve(
        voltages(voltage_pu, 1.0), power_kw, -room, room
    )
    assert outcome is Outcome.RELAXED
    assert (voltage_pu + sensitivity.per_kw @ shift).max() < voltage_pu.max() - 0.018


def test_reactive_dispatch_is_the_least_that_holds_the_limit_with_even_phases(noon):
    network, sensitivity, pv_share, _, voltage_pu = noon
    high_pu, most = voltage_pu.max() - 0.004, 1.1 * pv_share.sum(axis=1)
    dispatch = ReactiveDispatch(network, sensitivity, pv_share.sum(axis=0), balance=0.3)
    outcome, ours = dispatch.solve(voltages(voltage_pu, high_pu), most, absorb=True)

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
    dispatch = ReactiveDispatch(network, sensitivity, pv_share.sum(axis=0), balance=0.5)
    low_pu = 2 - voltage_pu + (voltage_pu.max() - 1.102)
    outcome, kvar = dispatch.solve(voltages(low_pu, 1.1), pv_share.sum(axis=1), absorb=False)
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


def test_a_few_critical_ports_see_the_highest_voltage(noon):
    network, sensitivity, *_ = noon
    ports = critical_ports(sensitivity.per_kw, network.port_phase, 0.001)
    assert 3 <= len(ports) <= 12
    flow, rng = PowerFlow(network), np.random.default_rng(0)
    for _ in range(100):
        voltage_pu = np.abs(flow.solve(-rng.uniform(0, 2, network.ports) + 0j))
        assert voltage_pu.max() - voltage_pu[ports].max() < 0.002


def test_meters_step_down_on_sustained_over_voltage_and_release_on_a_safe_mean(european):
    scheme = MeterScheme(european.feeder, Journal())
    meter = next(name for name in european.feeder.network.households if scheme.watches(name))
    assert not scheme.watches("LOAD1")

    def power_factor(voltage_pu):
        members = {
            meter: Member(Hello(meter, (0,)), Report(meter, 0, (voltage_pu,), (), (), (), ())),
            "LOAD1": Member(Hello("LOAD1", (0,), (0,)), Report("LOAD1", 0, (1.2,), (), (), (), ())),
        }
        requests = scheme.decide(0, members)
        return requests["LOAD1"].pv_power_factor if requests else 1

    assert [power_factor(v) for v in (1.11, 1.09, 1.11, 1.11, 1.11, 1.11)] == [
        1,
        1,
        1,
        0.98,
        0.98,
        0.96,
    ]
    assert [power_factor(1.11) for _ in range(10)][-1] == 0.9
    # The mean of ten falls under 1.095 at the eighth reading of 1.09.
    assert [power_factor(1.09) for _ in range(11)] == [0.9] * 8 + [0.92, 0.92, 0.94]
