"""Import and export limits that hold the network's limits for any use inside them.

Each of a home's phases has its own limits. Voltage and current are nearly linear in power, so their
worst cases are corners: some homes at their export limit, and the rest at their import limit. On an
unbalanced feeder the worst corner has one phase exporting while another imports. Each candidate is
judged on the AC power flow at those corners.
"""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from feederflex_coordinator.feeder import Feeder
from feederflex_coordinator.opf.bisection import last_true
from feederflex_coordinator.opf.highs_solver import HighsSolver
from feederflex_coordinator.opf.limits import NetworkLimits
from feederflex_coordinator.opf.linear_network import Controls, LinearNetwork
from feederflex_coordinator.opf.model import Model, Outcome
from feederflex_coordinator.state.critical_nodes import critical_ports
from feederflex_coordinator.state.fleet import Fleet
from feederflex_physics.arrays import Complexes, Floats, Integers

_HALVINGS = 8
_SPARE_WORTH = 0.01  # of a limit beyond the forecast PV, beside one within it
_VIOLATION_PENALTY = 1e4


class Limits(NamedTuple):
    """`(ports,)`. `RELAXED` means that the forecast load alone breaks a limit."""

    outcome: Outcome
    import_kw: Floats
    export_kw: Floats


class Envelopes:
    """Homes with PV or a battery are `flexible`. The others are taken to draw their forecast,
    and to export their PV in the corners where the flexible homes on their phase do.

    Every flexible home may import its forecast load. The rest is shared out: first export for the
    PV that is forecast, then whatever else the home's equipment could use. A grant is
    `(2, groups)`: import beyond the load, and export. A home's ports with the same devices move
    together, as one group. Each port with only a battery is a group of its own. PV that
    cannot be curtailed will export its forecast surplus anyway, and has that before any grant.
    """

    def __init__(self, feeder: Feeder, linear: LinearNetwork, fleet: Fleet) -> None:
        self._feeder, self._linear, self._fleet = feeder, linear, fleet
        self.flexible = np.union1d(fleet.pv_homes, fleet.battery_homes)
        self._groups = _groups(fleet, self.flexible)
        self._ports = self._groups.argmax(axis=1)  # one port stands for each group
        battery_kw, pv_kw = fleet.battery_kw @ fleet.battery_ports, fleet.pv_kva @ fleet.pv_ports
        self._most_kw = np.array([battery_kw, battery_kw + pv_kw])[:, self._ports]
        self._is_firm = (~fleet.can_curtail @ fleet.pv_ports)[self._ports] > 0
        self._firm_kw = np.zeros(len(self._ports))
        self._imports = self._corners()
        phase_of = fleet.network.port_phase
        same_phase = phase_of[self._ports, None] == phase_of
        self._sunny = 2 * self._imports @ same_phase <= same_phase.sum(axis=0)
        self._others_pv_kw = np.zeros(fleet.network.ports)
        self._state_most_total()

    def equal(self, load_kva: Complexes, pv_kw: Floats) -> Limits:
        """One level for all, as high as it can be. The arguments are `(homes,)`."""
        first_kw = self._take_claims(load_kva, pv_kw)
        granted_kw = self._largest_safe(
            load_kva, lambda x: np.minimum(x * first_kw.max(), first_kw)
        )
        top_kw = self._most_kw.max()
        return self._limits(
            load_kva,
            self._largest_safe(load_kva, lambda x: np.clip(x * top_kw, granted_kw, self._most_kw)),
        )

    def most_total(self, load_kva: Complexes, pv_kw: Floats) -> Limits:
        """The largest sum of limits on the linear network, shrunk until the AC network agrees."""
        first_kw, feeder = self._take_claims(load_kva, pv_kw), self._feeder
        self._model.bound(self._claims_kw, 0, [first_kw, self._most_kw - first_kw])
        granted_kw = 0 * first_kw
        base_kva = self._corner_kva(load_kva, granted_kw)
        for _ in range(3):  # each pass is exact near the answer of the one before
            uncontrolled = self._linear.corrected(
                base_kva, self._corner_kva(load_kva, granted_kw) - base_kva
            )
            self._network_limits.update(uncontrolled, feeder.target_band_pu, feeder.target_loading)
            if (solution := self._solver.solve()).found:
                granted_kw = np.maximum(solution[self._claims_kw].sum(axis=0), 0)
        return self._limits(load_kva, self._largest_safe(load_kva, lambda x: x * granted_kw))

    def _corners(self) -> Floats:
        """`(corners, groups)`: 1 where the group imports, and 0 where it exports."""
        network, per_kw = self._fleet.network, self._linear.sensitivity.per_kw
        tolerance = self._feeder.settings.critical_tolerance_pu_per_kw
        raises = per_kw[critical_ports(per_kw, network.port_phase, tolerance)] @ self._groups.T > 0
        by_phase = np.array(list(product([False, True], repeat=3)))[
            :, network.port_phase[self._ports]
        ]
        return np.unique(np.vstack([raises, ~raises, by_phase]), axis=0).astype(float)

    def _state_most_total(self) -> None:
        self._model = model = Model()
        worth = np.array([1, _SPARE_WORTH])[:, None, None] * self._groups.sum(axis=1)
        self._claims_kw = model.variables((2, *self._most_kw.shape), cost=-worth)
        granted_kw = self._claims_kw.sum(axis=0)
        group_kw = granted_kw[0] * self._imports - granted_kw[1] * (1 - self._imports)
        controls = Controls((group_kw, self._groups))
        self._network_limits = NetworkLimits(model, self._linear, controls, _VIOLATION_PENALTY)
        self._solver = HighsSolver(model)

    def _load_kw(self, load_kva: Complexes) -> Floats:
        """`(groups,)`."""
        return np.asarray(np.maximum(load_kva.real @ self._fleet.load_ports, 0)[self._ports])

    def _take_claims(self, load_kva: Complexes, pv_kw: Floats) -> Floats:
        """Sets the firm export aside, and returns the grant that the other PV asks for first."""
        surplus_kw = -self._fleet.base_kva(load_kva, pv_kw).real[self._ports]
        surplus_kw = surplus_kw.clip(0, self._most_kw[1])
        self._firm_kw = surplus_kw * self._is_firm
        is_other = ~np.isin(np.arange(len(pv_kw)), self.flexible)
        self._others_pv_kw = (pv_kw * is_other) @ self._fleet.home_pv_ports
        return np.array([0 * surplus_kw, surplus_kw - self._firm_kw])

    def _corner_kva(self, load_kva: Complexes, granted_kw: Floats) -> Complexes:
        group_kw = np.where(
            self._imports,
            self._load_kw(load_kva) + granted_kw[0],
            -granted_kw[1] - self._firm_kw,
        )
        others_kva = load_kva.copy()
        others_kva.real[self.flexible] = 0
        others_kva = others_kva @ self._fleet.load_ports - self._sunny * self._others_pv_kw
        return np.asarray(others_kva + group_kw @ self._groups)

    def _is_safe(self, load_kva: Complexes, granted_kw: Floats) -> bool:
        state = self._linear.exact(self._corner_kva(load_kva, granted_kw))
        return bool(state.within(self._feeder.target_band_pu, self._feeder.target_loading).all())

    def _largest_safe(self, load_kva: Complexes, granted_kw: Callable[[float], Floats]) -> Floats:
        """Of a family of grants that grows from 0 to 1."""
        share = last_true(lambda x: self._is_safe(load_kva, granted_kw(x)), 0, 1, _HALVINGS)
        return granted_kw(share)

    def _limits(self, load_kva: Complexes, granted_kw: Floats) -> Limits:
        outcome = Outcome.OPTIMAL if self._is_safe(load_kva, granted_kw) else Outcome.RELAXED
        import_kw = self._load_kw(load_kva) + granted_kw[0]
        return Limits(
            outcome, import_kw @ self._groups, (granted_kw[1] + self._firm_kw) @ self._groups
        )


def _groups(fleet: Fleet, homes: Integers) -> Floats:
    """`(groups, ports)` of these homes, with those that have only a battery last."""
    home_of = fleet.network.port_household
    devices = fleet.load_ports, fleet.home_pv_ports, fleet.battery_ports
    kinds = np.column_stack([home_of, *(each.sum(axis=0) for each in devices)])
    own, used = np.isin(home_of, homes), kinds[:, 1:3].any(axis=1)
    alike = (np.unique(kinds[own & used], axis=0)[:, None] == kinds).all(axis=2)
    return np.vstack([alike, np.eye(len(home_of))[own & ~used]])
