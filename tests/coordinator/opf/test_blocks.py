"""The building blocks of the optimisers, each against a hand calculation or the AC network."""

import itertools

import numpy as np
import pytest

from feederflex_coordinator.opf import capability
from feederflex_coordinator.opf.basis_solver import BasisSolver
from feederflex_coordinator.opf.branching import branch_and_bound
from feederflex_coordinator.opf.clarabel_solver import ClarabelSolver
from feederflex_coordinator.opf.costs import Bill, ConvexCost
from feederflex_coordinator.opf.highs_solver import HighsSolver
from feederflex_coordinator.opf.limits import NetworkLimits
from feederflex_coordinator.opf.linear_network import Controls, LinearNetwork
from feederflex_coordinator.opf.losses import LossFlows
from feederflex_coordinator.opf.model import Model, Outcome
from feederflex_coordinator.opf.storage import Storage, ageing_cost
from feederflex_physics.battery import Battery
from feederflex_sims.scenario.setup import load_setup


@pytest.fixture(scope="module")
def cigre():
    return LinearNetwork(load_setup("cigre-lv").feeder.network)


@pytest.mark.parametrize(
    ("shape", "kvar"),
    [
        (lambda m, p, q: capability.circular(m, p, q, 5), pytest.approx(4, rel=0.04)),
        (lambda m, p, q: capability.power_factor(m, p, q, 0.8), pytest.approx(2.25)),
    ],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_capabilities_at_three_kilowatts(shape, kvar, sign):
    model = Model()
    kw, reactive = model.parameter(1, 3), model.variables(1, -9, 9, cost=-sign)
    shape(model, kw, reactive)
    found = sign * HighsSolver(model).solve()[reactive][0]
    assert found == kvar
    assert found <= 4


def test_a_conic_model_takes_the_circle_exactly():
    model = Model(conic=True)
    kvar = model.variables(1, cost=-1)
    capability.circular(model, model.parameter(1, 3), kvar, 5)
    assert ClarabelSolver(model).solve()[kvar] == pytest.approx([4])


def test_convex_costs_and_the_derivative_by_a_parameter():
    model = Model()
    value = model.parameter(3, [-2.5, 0.5, 9])
    cost = ConvexCost(model, value, np.array([0.0, 1, 2, 3]), np.array([0.0, 1, 4, 9]))
    Bill(model, value).update(np.full(3, 0.3), np.full(3, 0.1))
    solver = BasisSolver(model)
    solution = solver.solve()
    assert solution[cost.total] == pytest.approx(6.5 + 0.5 + 39)
    assert solution.objective == pytest.approx(46 - 0.25 + 0.15 + 2.7)
    assert solver.duals()[0][value.columns] == pytest.approx([-4.9, 1.3, 5.3])


def test_the_linear_model_errs_on_the_safe_side_under_export_and_can_be_corrected(cigre):
    """At the 20 kW that every home can export, and at a 4 kW load."""
    export, load = np.full(54, -20 / 3 + 0j), np.full(54, 4 / 3 + 0.4j)
    over_pu = cigre.state(export).voltage_pu - cigre.exact(export).voltage_pu
    assert -1e-9 <= over_pu.min() <= over_pu.max() < 0.02
    assert np.abs(cigre.state(export).loading).max() > np.abs(cigre.exact(export).loading).max() > 1
    assert cigre.state(load).voltage_pu == pytest.approx(cigre.exact(load).voltage_pu, abs=2e-3)
    corrected = cigre.corrected(export, load).voltage_pu + cigre.change(load).voltage_pu
    assert corrected == pytest.approx(cigre.exact(export + load).voltage_pu)


def test_the_squares_of_the_loss_flows_are_the_loss_apart_from_a_constant(cigre):
    rng, model = np.random.default_rng(0), Model()
    values = model.variables(6)
    controls = Controls((values, rng.normal(size=(6, 54)) + 1j * rng.normal(size=(6, 54))))
    flows, base = LossFlows(model, cigre, controls, squares=6), rng.normal(size=54) + 0j
    flows.update(base)
    rests = []
    for point in rng.normal(size=(5, 6)):
        x = model.lower.copy()
        x[values.columns] = point
        loss_kw = cigre.network.loss_kw(cigre.current(base + point @ controls.port_kva))
        rests.append(loss_kw - (flows.flows.value(x) ** 2).sum())
    assert np.ptp(rests) < 1e-9


@pytest.mark.parametrize(("kvar", "kw"), [(0, 109.47), (80, 74.72)])
def test_a_current_limit_counts_reactive_power(cigre, kvar, kw):
    """The spur to R11 carries 158 A, which is 109.47 kVA."""
    model, at_r11 = Model(), (cigre.network.port_household == 10)[None] / 3
    drawn = model.variables(1, 0, 1000, cost=-1)
    limits = NetworkLimits(model, cigre, Controls((drawn, at_r11)), penalty=1e3)
    limits.update(cigre.state(1j * kvar * at_r11[0]), (0.5, 1.5), 1.0)
    solution = HighsSolver(model).solve()
    assert 0.98 * kw <= solution[drawn][0] <= kw + 0.01
    assert limits.outcome(solution) is Outcome.OPTIMAL


def test_the_transformer_is_a_limit_too(european):
    """800 kVA at 1.05 pu, drawn straight from its terminals, as far as the first cable allows."""
    network = european.feeder.network
    linear, model = LinearNetwork(network), Model()
    drawn = model.variables(1, 0, 1e4, cost=-1)
    controls = Controls((drawn, (network.port_household == 1)[None] / 3))
    limits = NetworkLimits(model, linear, controls, penalty=1e3)
    state = linear.state(np.zeros(network.ports, dtype=complex))
    per_kw = linear.change(controls.port_kva[0]).loading
    nearly_full = np.where(network.in_transformer, 0.9 * per_kw / np.abs(per_kw + 1e-30), 0)
    limits.update(state._replace(loading=nearly_full), (0.0, 2.0), 1.0)
    assert 0.9 * 84 <= HighsSolver(model).solve()[drawn][0] <= 84.01


def test_ageing_follows_the_hull_and_scales_with_capacity():
    battery, model = Battery(10, 5, 1.0, ageing=((2e-5, 0, 0), (-1e-5, 1e-6, 0))), Model()
    storage = Storage(model, [battery], np.array([2.0, 1.0]))
    storage.update(np.array([4.0]), np.array([5.0]), np.array([5.0]))
    model.equate(storage.power_kw, [[1], [-2]])
    cost = ageing_cost(model, storage, cost_per_kwh=400)
    expected = 400 * np.array([[2 * 2e-5], [2e-5 + 5e-6]])
    assert HighsSolver(model).solve()[cost] == pytest.approx(expected)


def knapsack(seed):
    rng, model = np.random.default_rng(seed), Model()
    weights, worth = rng.uniform(1, 9, (2, 9))
    taken = model.variables(9, 0, 1, cost=-worth, integer=True)
    model.constrain((taken * weights).sum(), upper=20)
    choices = np.array(list(itertools.product([0, 1], repeat=9)))
    return HighsSolver(model), -(choices @ worth)[choices @ weights <= 20].max()


@pytest.mark.parametrize("seed", range(5))
def test_branching_finds_what_enumeration_does(seed):
    solver, best = knapsack(seed)
    assert branch_and_bound(solver, solver.solve(), 1e-9, 10_000, 60).objective == pytest.approx(
        best
    )
    assert solver.solve().objective < best  # the bounds are as they were


def test_past_its_deadline_branching_gives_the_relaxation():
    solver, _ = knapsack(0)
    relaxation = solver.solve()
    late = branch_and_bound(solver, relaxation, 0, 10_000, seconds=0)
    assert (late.outcome, late.objective) == (Outcome.TIMED_OUT, relaxation.objective)
