"""The receding horizon: linearise round the last plan, solve, and repeat until the plan is true."""

from collections.abc import Callable

import numpy as np

from feederflex_coordinator.opf.model import Outcome
from feederflex_coordinator.site import Site
from feederflex_coordinator.strategies.microgrid.plan import (
    Plan,
    Situation,
    node_voltages,
    nominal_plan,
)
from feederflex_coordinator.strategies.microgrid.problem import Linearised
from feederflex_coordinator.strategies.microgrid.staged import Answer, Staged, solve_staged
from feederflex_physics.arrays import Floats

# The error allowed in a converter's power, as a share of its rating: in the step to be carried out,
# and in the later ones, which will be planned again.
_NOW_TOLERANCE, _LATER_TOLERANCE = 2e-4, 1e-2
# After this many repeats the plan may be going to and fro, so each move is half the last.
_UNDAMPED = 3


class Mpc:
    """`passes` counts the convex problems solved so far."""

    def __init__(
        self, site: Site, solve: Callable[[Staged, Floats], Answer] = solve_staged
    ) -> None:
        self._site, self._solve = site, solve
        self._nominal = nominal_plan(site.settings.horizon_steps, len(site.network.converters))
        self._last = self._nominal
        self.passes = 0

    def plan(self, now: Situation) -> Plan:
        """Call it once a step. A plan that has failed is not to be carried out."""
        repeats, plan = self._site.settings.relinearisations, self._last.shifted()
        for done in range(1 + repeats):
            linearised = Linearised(self._site, now, plan if repeats else self._nominal)
            problem = linearised.problem(damping=2.0 ** max(done - _UNDAMPED, 0))
            answer = self._solve(problem, linearised.variables_of(plan))
            self.passes += 1
            if answer.outcome is not Outcome.OPTIMAL:
                self._last = self._nominal
                return plan.failed()
            plan = linearised.plan_of(answer)
            if not repeats or self._is_true(now, plan):
                break
        self._last = plan
        return plan

    def _is_true(self, now: Situation, plan: Plan) -> bool:
        island = self._site.network
        node_pu, _ = node_voltages(island, now, plan)
        error = np.abs(island.power_kw(node_pu[:, 0]) - plan.power_kw) / island.rating_kva
        return bool(error[0].max() <= _NOW_TOLERANCE and error.max() <= _LATER_TOLERANCE)
