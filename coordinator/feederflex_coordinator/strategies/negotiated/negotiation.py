"""The coordinator's half of ADMM, between the homes' plans `x` and feasible profiles `z`.

    x ← each home's best answer to the price ρ·u and the target z
    z ← the point within the network's limits that is nearest to x + u
    u ← u + x - z

The intervals are independent here, since only the homes' batteries link them.
"""

import numpy as np

from feederflex_coordinator.feeder import Feeder
from feederflex_coordinator.opf.clarabel_solver import ClarabelSolver
from feederflex_coordinator.opf.limits import NetworkLimits
from feederflex_coordinator.opf.linear_network import Controls, LinearNetwork, NetworkState
from feederflex_coordinator.opf.model import Model, Outcome
from feederflex_coordinator.settings import MAX_STIFFNESS, NegotiatedOptions
from feederflex_physics.arrays import Booleans, Floats

_VIOLATION_PENALTY = 100.0
# The linear network is corrected at the target in these first rounds. After that the problem stays
# fixed, which ADMM needs in order to converge.
_CORRECTED_ROUNDS = 3
# Homes that stay this many times further from the target than it moves are not feeling the price,
# as when their currency is small. The stiffness then doubles.
_UNMOVED = 20


class Negotiation:
    """Profiles are `(intervals, ports)`. The last `price` starts the next negotiation."""

    def __init__(self, feeder: Feeder, linear: LinearNetwork, options: NegotiatedOptions) -> None:
        self._feeder, self.linear, self._options = feeder, linear, options
        ports = feeder.network.ports
        self._model = model = Model()
        self._move_kw = model.variables(ports)
        model.minimise_squares(self._move_kw)
        self._limits = NetworkLimits(
            model, linear, Controls((self._move_kw, np.eye(ports))), _VIOLATION_PENALTY
        )
        self._solver = ClarabelSolver(model)
        self.price = np.zeros((0, ports))
        self.stiffness = options.stiffness
        self.round = 0
        self.relaxed = False

    def open(self, profiles_kw: Floats, kvar: Floats) -> None:
        """Days end at the same hour, so the old prices line up from the end."""
        count = len(profiles_kw)
        self.price = np.pad(self.price, ((count, 0), (0, 0)))[-count:]
        self.target_kw, self._kvar, self.round = profiles_kw, kvar, 0

    def advance(self, profiles_kw: Floats, flexible: Booleans) -> bool:
        """Update the price and the target from a round's profiles. Returns whether all agree."""
        stiffness, last_kw = self.stiffness, self.target_kw
        if self.round < _CORRECTED_ROUNDS:
            self.unloaded = self.linear.corrected(
                np.asarray(1j * self._kvar), last_kw.astype(complex)
            )
        self.relaxed = False
        if self.round == 0 and not self._breaking(profiles_kw).any():
            return True
        shifted_kw = profiles_kw + flexible * self.price / stiffness
        self.target_kw = self._nearest_allowed(shifted_kw, flexible)
        self.price = stiffness * (shifted_kw - self.target_kw)
        self.round += 1
        apart_kw, moved_kw = np.abs([profiles_kw - self.target_kw, self.target_kw - last_kw]).max(
            axis=(1, 2)
        )
        if apart_kw > _UNMOVED * max(moved_kw, self._options.tolerance_kw) and not self.relaxed:
            self.stiffness = min(2 * stiffness, MAX_STIFFNESS)
        return bool(max(apart_kw, moved_kw) <= self._options.tolerance_kw)

    def _state(self, power_kw: Floats) -> NetworkState:
        return self.linear.moved(self.unloaded, power_kw.astype(complex))

    def _breaking(self, power_kw: Floats) -> Booleans:
        feeder = self._feeder
        return ~self._state(power_kw).within(feeder.target_band_pu, feeder.target_loading)

    def _nearest_allowed(self, power_kw: Floats, flexible: Booleans) -> Floats:
        feeder, state, allowed_kw = self._feeder, self._state(power_kw), power_kw.copy()
        reach_kw = np.where(flexible, np.inf, 0.0)
        self._model.bound(self._move_kw, -reach_kw, reach_kw)
        for step in np.flatnonzero(self._breaking(power_kw)):
            now = NetworkState(state.voltage_pu[step], state.loading[step])
            self._limits.update(now, feeder.target_band_pu, feeder.target_loading)
            solution = self._solver.solve()
            self.relaxed |= self._limits.outcome(solution) is not Outcome.OPTIMAL
            allowed_kw[step] += np.nan_to_num(solution[self._move_kw])
        return allowed_kw
