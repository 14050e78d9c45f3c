"""Both stages of mode `central`, replaying what they were given on the sunny `cigre-lv` day."""

import time
from functools import partial
from unittest.mock import patch

import numpy as np

from benchmarks.cvxpy_solver import CvxpySolver, plain_highs_milp
from benchmarks.timing import race, show
from feederflex_coordinator.opf.highs_solver import HighsSolver
from feederflex_coordinator.opf.linear_network import LinearNetwork
from feederflex_coordinator.settings import CentralOptions
from feederflex_coordinator.strategies.central.realtime import RealTimeOpf
from feederflex_coordinator.strategies.central.scheduler import Scheduler
from feederflex_sims.scenario.setup import load_setup
from feederflex_sims.trial import run_trial
from feederflex_studies.foresight import fleet_of

SOLVERS = {"feederflex": HighsSolver, "cvxpy": CvxpySolver}


def recorded(setup):
    """The arguments of every call of the two stages in a trial."""
    with (
        patch.object(Scheduler, "solve", autospec=True, side_effect=Scheduler.solve) as hours,
        patch.object(RealTimeOpf, "solve", autospec=True, side_effect=RealTimeOpf.solve) as steps,
    ):
        run_trial(setup)
    return ([call.args[1:] for call in mock.call_args_list] for mock in (hours, steps))


def replay(stage, calls):
    for arguments in calls:
        stage.solve(*arguments)


def against_cvxpy(title, make, calls):
    """Each side first learns its rows, so that cvxpy compiles once and is then only re-solved."""
    stages = {name: make(solver=HighsSolver) for name in SOLVERS}
    for name, stage in stages.items():
        replay(stage, calls)
        replay(stage, calls)
        stage.solver = SOLVERS[name](stage.model)
    show(
        title,
        race(
            {name: partial(replay, stage, calls) for name, stage in stages.items()}, len(calls), 1
        ),
    )


def against_exact_milp(opf, calls):
    """On every 20th step, each solves the very same model."""
    ours_s, exact_s, ours_kw, exact_kw = [], [], [], []
    optimise = opf.optimise

    def both(seconds):
        ours = optimise(seconds)
        began = time.perf_counter()
        exact = plain_highs_milp(opf.model)
        exact_s.append(time.perf_counter() - began)
        ours_kw.append(exact[opf.loss_kw] + ours.objective - exact.objective)
        exact_kw.append(exact[opf.loss_kw])
        return ours

    replay(opf, calls)
    for step, arguments in enumerate(calls):
        if step % 20 == 0:
            with patch.object(opf, "optimise", both):
                opf.solve(*arguments)
        else:
            began = time.perf_counter()
            opf.solve(*arguments)
            ours_s.append(time.perf_counter() - began)
    worst = np.max(np.divide(ours_kw, exact_kw)) - 1
    note = f"losses {sum(ours_kw) / sum(exact_kw) - 1:.2%} above exact, at worst {worst:.2%}"
    show("a MILP step", {"feederflex": np.mean(ours_s), "plain HiGHS": np.mean(exact_s)}, note)


def main() -> None:
    setup = load_setup("cigre-lv", {"time.step_s": 60})
    hours, steps = recorded(setup)
    options = CentralOptions.model_validate(setup.feeder.options)
    shared = setup.feeder, LinearNetwork(setup.feeder.network), fleet_of(setup)
    against_cvxpy("a scheduler step", partial(Scheduler, *shared, options, np.ones(24), 0.1), hours)
    lp = options.model_copy(update={"losses": "lp"})
    against_cvxpy("an LP step", partial(RealTimeOpf, *shared, lp), steps[::4])
    against_exact_milp(RealTimeOpf(*shared, options), steps)
