"""The three measures of distributed voltage support: rebalancing, reactive power, curtailment.

Each takes the voltages expected without it, and gives a change of power at every port. The ports
that it holds within limits are the `watched` ones.
"""

from typing import NamedTuple

import numpy as np

from feederflex_coordinator.opf.clarabel_solver import ClarabelSolver
from feederflex_coordinator.opf.expression import Expression
from feederflex_coordinator.opf.limits import VoltageLimits
from feederflex_coordinator.opf.model import Model, Outcome
from feederflex_physics.arrays import Booleans, Floats, Integers
from feederflex_physics.network import Network

# Per 0.001 pu. Far above what the objectives can gain from that much voltage, so limits come first.
_VIOLATION_PENALTY = 1e4
# Small beside the unbalance. It shares a shift evenly, and stops one converter undoing another's.
_SHIFT_WEIGHT = 0.1


class Voltages(NamedTuple):
    expected_pu: Floats
    band_pu: tuple[float, float]
    watched: Booleans


def _membership(groups: Integers, count: int) -> Floats:
    """`(items, count)`, with a 1 where the item is in the group."""
    return np.eye(count)[groups]


class _SupportProblem:
    def __init__(self, model: Model, change: Expression, per_unit_power: Floats) -> None:
        self._model = model
        self._change = change
        self._limits = VoltageLimits(model, change, per_unit_power.T, _VIOLATION_PENALTY)
        self._solver = ClarabelSolver(model)

    def _solve(self, voltages: Voltages) -> tuple[Outcome, Floats]:
        self._limits.update(*voltages)
        solution = self._solver.solve()
        if not solution.found:
            return solution.outcome, np.zeros(self._change.shape)
        relaxed = self._limits.violated(solution)
        return Outcome.RELAXED if relaxed else Outcome.OPTIMAL, solution[self._change]


class Rebalancing(_SupportProblem):
    """Moves battery power between phases, to even out the load on the transformer.

    minimise    Σ over phases (load - mean load)²  +  w Σ shift²
    subject to  each home's shifts sum to zero, and stay within its converter's rating
    """

    def __init__(self, network: Network, per_kw: Floats) -> None:
        model = Model()
        self._on_phase = _membership(network.port_phase, 3)
        self._shift_kw = model.variables(network.ports)
        self._excess_kw = model.parameter(3)
        in_home = _membership(network.port_household, len(network.households))
        model.equate(self._shift_kw @ in_home[:, in_home.sum(axis=0) > 1])
        model.minimise_squares(self._excess_kw + self._shift_kw @ self._on_phase)
        model.minimise_squares(self._shift_kw, _SHIFT_WEIGHT)
        self._has_other_phases = in_home @ in_home.sum(axis=0) > 1
        super().__init__(model, self._shift_kw, per_kw)

    def solve(
        self, voltages: Voltages, next_kw: Floats, lowest_kw: Floats, highest_kw: Floats
    ) -> tuple[Outcome, Floats]:
        phase_kw = next_kw @ self._on_phase
        self._model.set(self._excess_kw, phase_kw - phase_kw.mean())
        able = self._has_other_phases
        self._model.bound(self._shift_kw, lowest_kw * able, highest_kw * able)
        return self._solve(voltages)


class ReactiveDispatch(_SupportProblem):
    """The least reactive power from the PV inverters that holds the limits.

    minimise    Σ q²
    subject to  each inverter's limit, and |phase total - mean total| ≤ balance · |mean total|

    Unequal totals would mend the magnitudes but skew the angles. The mean is over the phases that
    have an inverter, and `pv_share`, `(homes, ports)`, spreads each inverter over its phases.
    """

    def __init__(
        self, network: Network, per_kvar: Floats, pv_share: Floats, balance: float
    ) -> None:
        model = Model()
        self._kvar = model.variables(len(pv_share))
        port_kvar = self._kvar @ pv_share
        on_phase = _membership(network.port_phase, 3)
        phase_kvar = port_kvar @ on_phase[:, (pv_share @ on_phase).any(axis=0)]
        mean_kvar = phase_kvar.sum() / max(phase_kvar.size, 1)
        self._not_far_below = model.constrain(phase_kvar - (1 - balance) * mean_kvar)
        self._not_far_above = model.constrain((1 + balance) * mean_kvar - phase_kvar)
        model.minimise_squares(port_kvar)
        super().__init__(model, port_kvar, per_kvar)

    def solve(self, voltages: Voltages, most_kvar: Floats, absorb: bool) -> tuple[Outcome, Floats]:
        """All inverters absorb, against over-voltage, or all inject."""
        low, high = (0.0, 1.0) if absorb else (-1.0, 0.0)
        self._model.bound(self._kvar, low * most_kvar, high * most_kvar)
        sign = (0.0, np.inf) if absorb else (-np.inf, 0.0)
        self._model.bound_rows(self._not_far_below, *sign)
        self._model.bound_rows(self._not_far_above, *sign)
        return self._solve(voltages)


def least_curtailment(voltages: Voltages, full_effect_pu: Floats) -> tuple[Outcome, float]:
    """The least share of their export that all homes must give up alike to clear over-voltage.

    `full_effect_pu` is the change of voltage if they gave up all of it.
    """
    excess_pu = voltages.expected_pu - voltages.band_pu[1]
    over = voltages.watched & (excess_pu > 0)
    helped = over & (full_effect_pu < 0)
    share = float((excess_pu[helped] / -full_effect_pu[helped]).max(initial=0.0))
    cleared = share <= 1 and (helped == over).all()
    return Outcome.OPTIMAL if cleared else Outcome.RELAXED, min(share, 1.0)
