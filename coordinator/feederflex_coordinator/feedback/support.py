"""The measures that hold the network's limits, from the cheapest to the dearest.

Each takes the `Stress` expected without it, and gives a change of power at every port. Where it
cannot hold the limits, it makes the worst violation as small as it can.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from feederflex_coordinator.opf.clarabel_solver import ClarabelSolver
from feederflex_coordinator.opf.expression import Variables
from feederflex_coordinator.opf.limits import CurrentLimits, VoltageLimits
from feederflex_coordinator.opf.linear_network import LinearNetwork, NetworkState
from feederflex_coordinator.opf.model import Model, Outcome
from feederflex_physics.arrays import Booleans, Complexes, Floats, Integers
from feederflex_physics.network import PHASES

# Per 0.001 pu. Far above what the objectives can gain from that much voltage, so limits come first.
_VIOLATION_PENALTY = 1e4
# Small beside the unbalance. It shares a transfer evenly, so no converter undoes another's.
_TRANSFER_WEIGHT = 0.1


class Stress(NamedTuple):
    """What the network must bear: the voltages and their band, `(ports,)`, and the `loading`.

    Only the `watched` ports are held within the band.
    """

    voltage_pu: Floats
    band_pu: tuple[Floats | float, Floats | float]
    watched: Booleans
    loading: Complexes
    most_loading: float

    def moved(self, change: NetworkState) -> Self:
        return self._replace(
            voltage_pu=self.voltage_pu + change.voltage_pu, loading=self.loading + change.loading
        )

    @property
    def over_pu(self) -> float:
        return float((self.voltage_pu - self.band_pu[1]).max(where=self.watched, initial=-1))

    @property
    def under_pu(self) -> float:
        return float((self.band_pu[0] - self.voltage_pu).max(where=self.watched, initial=-1))

    @property
    def overload(self) -> float:
        return float(np.abs(self.loading).max(initial=0)) - self.most_loading

    @property
    def holds(self) -> bool:
        return max(self.over_pu, self.under_pu, self.overload) <= 0


def _membership(groups: Integers) -> sparse.csr_array:
    """`(items, groups that have an item)`, with a 1 where the item is in the group."""
    present, columns = np.unique(groups, return_inverse=True)
    entries = np.ones(len(groups)), (np.arange(len(groups)), columns)
    return sparse.csr_array(entries, shape=(len(groups), len(present)))


def _by_home(linear: LinearNetwork, share: Floats) -> tuple[Integers, Floats]:
    """The homes that have a share of a port, and those shares as `(homes, ports)`."""
    home_of = linear.network.port_household
    homes = np.unique(home_of[share > 0])
    return homes, (homes[:, None] == home_of) * share


class _SupportProblem:
    """One unit of each of the `values` draws its row of `port_kva`, `(values, ports)`."""

    def __init__(
        self, model: Model, linear: LinearNetwork, values: Variables, port_kva: Floats | Complexes
    ) -> None:
        self._model, self._values, self._port_kva = model, values, port_kva.astype(complex)
        per_value_pu, per_value = linear.change(self._port_kva)
        self._voltages = VoltageLimits(model, values, per_value_pu, _VIOLATION_PENALTY)
        self._currents = CurrentLimits(model, values, per_value, _VIOLATION_PENALTY / 10)
        self._solver = ClarabelSolver(model)

    def _solve(self, stress: Stress) -> tuple[Outcome, Complexes]:
        self._voltages.update(stress.voltage_pu, stress.band_pu, stress.watched)
        self._currents.update(stress.loading, stress.most_loading)
        solution = self._solver.solve()
        if not solution.found:
            return solution.outcome, np.zeros(len(stress.voltage_pu), complex)
        relaxed = self._voltages.violated(solution) or self._currents.violated(solution)
        change = solution[self._values] @ self._port_kva
        return Outcome.RELAXED if relaxed else Outcome.OPTIMAL, change


class Rebalancing(_SupportProblem):
    """Moves battery power between phases, to even out the load on the transformer.

    minimise    Σ over phases (load - mean load)²  +  w Σ transfer²
    subject to  each home's transfers sum to zero, and stay within its converter's rating
    """

    def __init__(self, linear: LinearNetwork) -> None:
        network = linear.network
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
        super().__init__(model, linear, transfer_kw, np.eye(network.ports)[ports])

    def solve(
        self, stress: Stress, next_kw: Floats, lowest_kw: Floats, highest_kw: Floats
    ) -> tuple[Outcome, Complexes]:
        """All are `(ports,)`."""
        phase_kw = np.bincount(self._port_phase, next_kw, len(PHASES))
        self._model.set(self._excess_kw, phase_kw - phase_kw.mean())
        self._model.bound(self._values, lowest_kw[self._ports], highest_kw[self._ports])
        return self._solve(stress)


class ReactiveDispatch(_SupportProblem):
    """The least reactive power from the PV inverters that holds the limits.

    minimise    Σ q²
    subject to  each inverter's limit, and |phase total - mean total| ≤ balance · |mean total|

    Unequal totals would mend the magnitudes but skew the angles. The mean is over the phases that
    have an inverter, and `pv_share`, `(ports,)`, is each port's share of its home's inverter.
    """

    def __init__(self, linear: LinearNetwork, pv_share: Floats, balance: float) -> None:
        model, port_phase = Model(), linear.network.port_phase
        self._homes, port_kvar = _by_home(linear, pv_share)
        kvar = model.variables(len(self._homes))
        on_phase = np.equal.outer(port_phase, np.unique(port_phase[pv_share > 0]))
        phase_kvar = model.define(kvar @ (port_kvar @ on_phase))
        mean_kvar = phase_kvar.sum() / max(phase_kvar.size, 1)
        self._not_far_below = model.constrain(phase_kvar - (1 - balance) * mean_kvar)
        self._not_far_above = model.constrain((1 + balance) * mean_kvar - phase_kvar)
        model.minimise_squares(kvar, (port_kvar**2).sum(axis=1))
        super().__init__(model, linear, kvar, np.asarray(1j * port_kvar))

    def solve(self, stress: Stress, most_kvar: Floats, absorb: bool) -> tuple[Outcome, Complexes]:
        """All inverters absorb, against over-voltage, or all inject. `most_kvar` is `(homes,)`."""
        low, high = (0.0, 1.0) if absorb else (-1.0, 0.0)
        most_kvar = most_kvar[self._homes]
        self._model.bound(self._values, low * most_kvar, high * most_kvar)
        sign = (0.0, np.inf) if absorb else (-np.inf, 0.0)
        self._model.bound_rows(self._not_far_below, *sign)
        self._model.bound_rows(self._not_far_above, *sign)
        return self._solve(stress)


class StorageDispatch(_SupportProblem):
    """The least change in the batteries' own plans that holds the limits.

    minimise    Σ over ports change²
    subject to  each leg's rating, and each battery's offer for the total

    A battery that cannot transfer changes all its phases alike. `ports` are the batteries'.
    """

    def __init__(self, linear: LinearNetwork, ports: Booleans) -> None:
        model, home_of = Model(), linear.network.port_household[ports]
        self._ports, self._homes, member = ports, np.unique(home_of), _membership(home_of)
        change_kw = model.variables(len(home_of))
        self._totals = model.constrain(change_kw @ member)
        mean = (member @ member.T).toarray() / np.bincount(home_of)[home_of]
        self._uneven = model.constrain(change_kw - change_kw @ mean)
        model.minimise_squares(change_kw)
        super().__init__(model, linear, change_kw, np.eye(len(ports))[ports])

    def solve(
        self,
        stress: Stress,
        total_kw: tuple[Floats, Floats],
        leg_kw: tuple[Floats, Floats],
        transfers: Booleans,
    ) -> tuple[Outcome, Complexes]:
        """The range of `total_kw` is `(homes,)`. The rest are `(ports,)`."""
        free = np.where(transfers[self._ports], np.inf, 0.0)
        low_kw, high_kw = (each[self._ports] for each in leg_kw)
        self._model.bound(
            self._values, np.where(free, low_kw, -np.inf), np.where(free, high_kw, np.inf)
        )
        self._model.bound_rows(self._totals, *(each[self._homes] for each in total_kw))
        self._model.bound_rows(self._uneven, -free, free)
        return self._solve(stress)


class Curtailment(_SupportProblem):
    """The cuts in export that hold the limits.

    minimise    Σ cut²

    So every home that helps gives up some, in proportion to how much it helps.
    """

    def __init__(self, linear: LinearNetwork, pv_share: Floats) -> None:
        model = Model()
        self._homes, port_kw = _by_home(linear, pv_share)
        cut_kw = model.variables(len(self._homes))
        model.minimise_squares(cut_kw)
        super().__init__(model, linear, cut_kw, port_kw)

    def solve(self, stress: Stress, most_kw: Floats) -> tuple[Outcome, Complexes]:
        """`most_kw` is `(homes,)`."""
        self._model.bound(self._values, 0, most_kw[self._homes])
        return self._solve(stress)


def least_curtailment(stress: Stress, full_effect_pu: Floats) -> tuple[Outcome, float]:
    """The least share of their export that all homes must give up alike to clear over-voltage.

    `full_effect_pu` is the change of voltage if they gave up all of it.
    """
    excess_pu = stress.voltage_pu - stress.band_pu[1]
    over = stress.watched & (excess_pu > 0)
    helped = over & (full_effect_pu < 0)
    share = float((excess_pu[helped] / -full_effect_pu[helped]).max(initial=0.0))
    cleared = share <= 1 and (helped == over).all()
    return Outcome.OPTIMAL if cleared else Outcome.RELAXED, min(share, 1.0)
