"""Mode `microgrid` on its bundled day: against cvxpy, against Ipopt, and against its variants."""

from functools import partial
from unittest.mock import patch

import numpy as np

from benchmarks.cvxpy_staged import CvxpyStaged
from benchmarks.timing import race, show
from feederflex_coordinator.strategies.microgrid.mpc import Mpc
from feederflex_coordinator.strategies.microgrid.plan import nominal_plan
from feederflex_coordinator.strategies.microgrid.staged import solve_staged
from feederflex_sims.kinds import load_trial
from feederflex_sims.trial import run_trial
from tests.oracles.island_nlp import IslandNlp, true_cost_kw

SCENARIO = "ieee13-microgrid"
PAPER = {"mpc.relinearisations": 0, "mpc.first_step": "forecast"}
NO_MARGINS = {"mpc.margin_pu": 0, "mpc.current_margin": 0, "mpc.soc_margin": 0}
VARIANTS = {
    "constant efficiencies": {"mpc.efficiency": "constant"},
    "perfect forecasts": {"agent.forecast": "perfect"},
    "forecasts from the past": {"agent.forecast": "past-average"},
    "the paper's method": PAPER | NO_MARGINS,
    "the paper's, constant efficiencies": PAPER | NO_MARGINS | {"mpc.efficiency": "constant"},
}


def describe(title, summary):
    print(
        f"  {title}: {summary['mean_loss_kw']:.3f} kW lost; {summary['current_max_a']:.1f} A;"
        f" {summary['voltage_min_pu']:.4f} to {summary['voltage_max_pu']:.4f} pu;"
        f" charge {summary['soc_min']:.2%} to {summary['soc_max']:.2%};"
        f" limited {summary['limited_minutes']:.0f} min; shed {summary['shed_kwh']:.1f} kWh;"
        f" curtailed {summary['curtailed_kwh']:.1f} kWh",
        flush=True,
    )


def replay(controller, situations):
    return [controller.plan(now) for now in situations]


def spells(situations):
    """Five runs of twelve steps, spread over the day."""
    return [now for first in range(50, 600, 120) for now in situations[first : first + 12]]


def against_others(site, situations, nlp):
    """Whole steps, linearising included. Each contender starts from its own last solution."""
    problems = []
    replay(Mpc(site, lambda *both: problems.append(both[0]) or solve_staged(*both)), situations)
    contenders = {"feederflex": Mpc(site), "cvxpy": Mpc(site, CvxpyStaged(problems)), "Ipopt": nlp}
    work = {name: partial(replay, each, situations) for name, each in contenders.items()}
    show("a step", race(work, len(situations), rounds=2))


def gap_to_optimum(site, situations, nlp):
    """The problem has several local optima, so Ipopt has two starts and keeps the better."""
    flat = nominal_plan(site.settings.horizon_steps, len(site.network.converters))
    ours_kw, best_kw = [], []
    for now, plan in list(zip(situations, replay(Mpc(site), situations), strict=True))[::15]:
        ours_kw.append(true_cost_kw(site, now, plan))
        best_kw.append(min(true_cost_kw(site, now, nlp.plan(now, at)) for at in (plan, flat)))
    print(
        f"  {len(ours_kw)} horizons: {sum(ours_kw) / sum(best_kw) - 1:.3%} above Ipopt's optimum,"
        f" at worst {np.max(np.divide(ours_kw, best_kw)) - 1:.3%}",
        flush=True,
    )


def main() -> None:
    setup = load_trial(SCENARIO)
    with patch.object(Mpc, "plan", autospec=True, side_effect=Mpc.plan) as calls:
        describe("feederflex", run_trial(setup))
    situations, nlp = [call.args[1] for call in calls.call_args_list], IslandNlp(setup.feeder)
    against_others(setup.feeder, spells(situations), nlp)
    gap_to_optimum(setup.feeder, situations, nlp)
    with patch.object(Mpc, "plan", IslandNlp(setup.feeder).plan):
        describe("Ipopt as the controller", run_trial(setup))
    for title, overrides in VARIANTS.items():
        describe(title, run_trial(load_trial(SCENARIO, overrides)))
