from dataclasses import replace

import numpy as np
import pytest

from feederflex_coordinator.opf.model import Outcome
from feederflex_coordinator.site import MpcSettings, Site
from feederflex_coordinator.strategies.microgrid import staged
from feederflex_coordinator.strategies.microgrid.mpc import Mpc
from feederflex_coordinator.strategies.microgrid.plan import Situation, node_voltages, nominal_plan
from feederflex_coordinator.strategies.microgrid.problem import Linearised
from feederflex_coordinator.strategies.microgrid.storage import held_loss_shares
from feederflex_physics.island.flow import Controls, solve_island
from tests.oracles.island_nlp import IslandNlp, true_cost_kw
from tests.physics.island.islands import random_island

STEPS = 8
ISLAND = random_island(1)
# The state of charge, and the power of PV and of each resistor.
CASES = {
    "ordinary": ((0.4, 0.9), 40, 15),
    "one full": ((0.5, 1.0), 90, 5),
    "both full": ((0.999, 1.0), 90, 5),
    "both empty": ((0.201, 0.2), 20, 15),
    "overloaded": ((0.8, 0.8), 10, 70),
}


def site(**settings):
    return Site(ISLAND, 0.9, 1.1, 60.0, MpcSettings(horizon_steps=STEPS, **settings))


def situation(soc, pv_kw, resistor_kw):
    swing = np.random.default_rng(0).uniform(0.7, 1, (STEPS, 8))
    wanted_kw, load_kw = swing[:, :4] * [0, 0, pv_kw, -10], swing[:, 4:] * resistor_kw
    return Situation(wanted_kw, load_kw, np.array(soc), np.zeros(2), np.ones(8, dtype=bool))


@pytest.fixture(scope="module")
def nlp():
    return IslandNlp(site())


@pytest.mark.parametrize("case", CASES)
def test_the_plan_is_true_within_limits_and_as_good_as_ipopts(nlp, case):
    now = situation(*CASES[case])
    plan = Mpc(site()).plan(now)
    node_pu = node_voltages(ISLAND, now, plan)[0][:, 0]
    assert plan.outcome is Outcome.OPTIMAL
    assert ISLAND.power_kw(node_pu)[0] == pytest.approx(plan.power_kw[0], abs=0.025)
    assert 0.9 < np.abs(node_pu).min() < np.abs(node_pu).max() < 1.1
    assert np.abs(ISLAND.currents(node_pu)[:, :4]).max() * ISLAND.amps_per_kva < 150
    assert plan.shed.any() == (case in ("both empty", "overloaded"))
    assert ((now.wanted_kw - plan.power_kw)[:, 2].max() > 0.01) == (case == "both full")
    assert nlp.plan(now, start=nominal_plan(STEPS, 4)).outcome is Outcome.OPTIMAL
    assert true_cost_kw(site(), now, plan) == pytest.approx(nlp.objective_kw, rel=0.005)


def test_one_linearisation_at_nominal_voltage_misjudges_the_powers():
    now = situation(*CASES["ordinary"])
    mpc = Mpc(site(relinearisations=0))
    plan = mpc.plan(now)
    true_kw = ISLAND.power_kw(node_voltages(ISLAND, now, plan)[0][:, 0])
    assert mpc.passes == 1
    assert 0.3 < np.abs(true_kw - plan.power_kw).max() < 10
    assert plan.voltage_pu.real.min() >= 0.9


def test_held_efficiencies_are_constant_or_follow_the_last_power():
    now = replace(situation(*CASES["ordinary"]), battery_kw=np.array([-80.0, 20]))
    constant = held_loss_shares(site(efficiency="constant"), now)
    assert constant == pytest.approx(np.array([[-0.002] * 2, [0.002] * 2]), abs=5e-5)
    packs = zip(ISLAND.packs, now.soc, (80, 20), strict=True)
    exact = [pack.loss_kw(soc, [-kw, kw]) / [-kw, kw] for pack, soc, kw in packs]
    assert held_loss_shares(site(), now) == pytest.approx(np.transpose(exact), abs=5e-4)


@pytest.mark.parametrize("case", CASES)
def test_leaving_rows_and_resorts_out_does_not_change_the_optimum(case, monkeypatch):
    problem = Linearised(site(), situation(*CASES[case]), nominal_plan(STEPS, 4)).problem()

    def objective(problem):
        x = staged.solve_staged(problem, np.zeros_like(problem.cost)).x
        return np.einsum("ti,tij,tj", x, problem.hessian, x) / 2 + (problem.cost * x).sum()

    screened = objective(problem)
    monkeypatch.setattr(staged, "_NEAR", np.inf)
    whole = replace(problem, resorts=np.zeros_like(problem.resorts))
    assert screened == pytest.approx(objective(whole), abs=1e-3)


def test_with_nothing_to_draw_on_the_plan_is_relaxed_and_sheds_everything():
    plan = Mpc(site()).plan(situation((0.2, 0.2), 0, 15))
    assert plan.outcome is Outcome.RELAXED
    assert plan.shed == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("absent", [[0], [2], [1, 3, 5]])
def test_the_plan_foresees_what_absent_agents_do(absent):
    present = ~np.isin(np.arange(8), absent)
    now = replace(situation(*CASES["ordinary"]), present=present)
    plan = Mpc(site()).plan(now)
    asked = Controls(
        np.where(present[:4], plan.voltage_pu[0], 0.95),
        ~present[:4],
        np.array([-100, -100, 0, now.wanted_kw[0, 3]]),
        np.array([100, 100, now.wanted_kw[0, 2], 0]),
        now.load_kw[0],
    )
    assert solve_island(ISLAND, asked).node_pu[:4] == pytest.approx(plan.voltage_pu[0], abs=1e-4)
