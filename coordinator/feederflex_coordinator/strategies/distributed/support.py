"""The three measures of distributed voltage support: rebalancing, reactive power, curtailment.

Each takes the voltages expected without it, and gives a change of power at every port. The ports
that it holds within limits are the `watched` ones.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from feederflex_coordinator.opf.clarabel_solver import ClarabelSolver
from feederflex_coordinator.opf.expression import Variables
from feederflex_coordinator.opf.limits import VoltageLimits
from feederflex_coordinator.opf.model import Model, Outcome
from feederflex_physics.arrays import Booleans, Floats, Integers
from feederflex_physics.network import PHASES, Network
from feederflex_physics.sensitivity import VoltageSensitivity

# Per 0.001 pu. Far above what the objectives can gain from that much voltage, so limits come first.
_VIOLATION_PENALTY = 1e4
# Small beside the unbalance. It shares a transfer evenly, so no converter undoes another's.
_TRANSFER_WEIGHT = 0.1


class Voltages(NamedTuple):
    expected_pu: Floats
    band_pu: tuple[float, float]
    watched: Booleans

    def moved(self, change_pu: Floats) -> "Voltages":
        return self._replace(expected_pu=self.expected_pu + change_pu)


def _membership(groups: Integers) -> sparse.csr_array:
    """`(items, groups that have an item)`, with a 1 where the item is in the group."""
    present, columns = np.unique(groups, return_inverse=True)
    entries = np.ones(len(groups)), (np.arange(len(groups)), columns)
    return sparse.csr_array(entries, shape=(len(groups), len(present)))


class _SupportProblem:
    """One unit of each of the `values` draws its row of `port_power`, and moves the voltages by
    its row of `per_value_pu`. Both are `(values, ports)`.
    """

    def __init__(
        self, model: Model, values: Variables, port_power: sparse.csr_array, per_value_pu: Floats
    ) -> None:
        self._model, self._values, self._to_ports = model, values, port_power.T
        self._limits = VoltageLimits(model, values, per_value_pu, _VIOLATION_PENALTY)
        self._solver = ClarabelSolver(model)

    def _solve(self, voltages: Voltages) -> tuple[Outcome, Floats]:
        self._limits.update(*voltages)
        solution = self._solver.solve()
        if not solution.found:
            return solution.outcome, np.zeros_like(voltages.expected_pu)
        relaxed = self._limits.violated(solution)
        change = self._to_ports @ solution[self._values]
        return Outcome.RELAXED if relaxed else Outcome.OPTIMAL, change


class Rebalancing(_SupportProblem):
    """Moves battery power between phases, to even out the load on the transformer.

    minimise    Σ over phases (load - mean load)²  +  w Σ shift²
    subject to  each home's transfers sum to zero, and stay within its converter's rating
    """

    def __init__(self, network: Network, sensitivity: VoltageSensitivity) -> None:
        model, self._port_phase = Model(), network.port_phase
        has_other_phases = np.bincount(network.port_household)[network.port_household] > 1
        self._ports = ports = np.flatnonzero(has_other_phases)
        transfer_kw = model.variables(len(ports))
        self._excess_kw = model.parameter(len(PHASES))
        model.equate(transfer_kw @ _membership(network.port_household[ports]))
        on_phase = np.eye(len(PHASES))[network.port_phase[ports]]
        # Squared as they stand, the phases' sums would make the Hessian dense.
        model.minimise_squares(model.define(self._excess_kw + transfer_kw @ on_phase))
        model.minimise_squares(transfer_kw, _TRANSFER_WEIGHT)
        port_kw = sparse.eye_array(network.ports, format="csr")[ports]
        super().__init__(model, transfer_kw, port_kw, sensitivity.of_kw(port_kw.toarray()))

    def solve(
        self, voltages: Voltages, next_kw: Floats, lowest_kw: Floats, highest_kw: Floats
    ) -> tuple[Outcome, Floats]:
        """All are `(ports,)`."""
        phase_kw = np.bincount(self._port_phase, next_kw, len(PHASES))
        self._model.set(self._excess_kw, phase_kw - phase_kw.mean())
        self._model.bound(self._values, lowest_kw[self._ports], highest_kw[self._ports])
        return self._solve(voltages)


class ReactiveDispatch(_SupportProblem):
    """The least reactive power from the PV inverters that holds the limits.

    minimise    Σ q²
    subject to  each inverter's limit, and |phase total - mean total| ≤ balance · |mean total|

    Unequal totals would mend the magnitudes but skew the angles. The mean is over the phases that
    have an inverter, and `pv_share`, `(ports,)`, is each port's share of its home's inverter.
    """

    def __init__(
        self, network: Network, sensitivity: VoltageSensitivity, pv_share: Floats, balance: float
    ) -> None:
        model, ports = Model(), np.flatnonzero(pv_share)
        self._homes = np.unique(network.port_household[ports])
        kvar = model.variables(len(self._homes))
        shares = sparse.diags_array(pv_share, format="csr")[ports]
        port_kvar = sparse.csr_array(_membership(network.port_household[ports]).T @ shares)
        on_phase = np.equal.outer(network.port_phase, np.unique(network.port_phase[ports]))
        phase_kvar = model.define(kvar @ (port_kvar @ on_phase))
        mean_kvar = phase_kvar.sum() / max(phase_kvar.size, 1)
        self._not_far_below = model.constrain(phase_kvar - (1 - balance) * mean_kvar)
        self._not_far_above = model.constrain((1 + balance) * mean_kvar - phase_kvar)
        model.minimise_squares(kvar @ port_kvar)
        per_value_pu = sensitivity.of_kvar(port_kvar.toarray())
        super().__init__(model, kvar, port_kvar, per_value_pu)

    def solve(self, voltages: Voltages, most_kvar: Floats, absorb: bool) -> tuple[Outcome, Floats]:
        """All inverters absorb, against over-voltage, or all inject. `most_kvar` is `(homes,)`."""
        low, high = (0.0, 1.0) if absorb else (-1.0, 0.0)
        most_kvar = most_kvar[self._homes]
        self._model.bound(self._values, low * most_kvar, high * most_kvar)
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
