"""The network as a sizing study's linear programmes see it, for every hour of the span."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from feederflex_coordinator.opf.linear_network import LinearNetwork
from feederflex_physics.arrays import Booleans, Complexes, Floats
from feederflex_physics.powerflow import port_current, solve_many
from feederflex_studies.sizing.case import Case, Dispatch

# Half of the coordinator's usual margins.
_TOLERATED_PU, _TOLERATED_LOADING = 0.001, 0.005


@dataclass(frozen=True, eq=False)
class GridModel:
    """The state without control, `(hours, ...)`, to which the controls add linearly.

    `other_loss_kw` is the part of the network's loss that the chords leave out.
    """

    linear: LinearNetwork
    voltage_pu: Floats
    loading: Complexes
    other_loss_kw: Floats

    @classmethod
    def at_no_load(cls, case: Case) -> Self:
        linear = LinearNetwork(case.network)
        voltage_pu, loading = linear.state(case.base_kva)
        return cls(linear, voltage_pu[:, case.watched_ports], loading, np.zeros(case.hours))

    def misleads(self, case: Case, dispatch: Dispatch, hours: Booleans) -> bool:
        """Whether, in any of these hours, the AC power flow is well outside the limits."""
        power_kva = (case.base_kva + np.hstack(dispatch) @ case.control_ports)[hours]
        band_pu = case.band_pu[0] - _TOLERATED_PU, case.band_pu[1] + _TOLERATED_PU
        most_loading = case.most_loading + _TOLERATED_LOADING
        return not self.linear.exact(power_kva).within(band_pu, most_loading).all()

    def corrected(self, case: Case, dispatch: Dispatch, chord_loss_kw: Floats) -> "GridModel":
        """The model that agrees with the AC power flow under this dispatch."""
        control_kva = np.hstack(dispatch) @ case.control_ports
        voltage_pu, loading = self.linear.corrected(case.base_kva, control_kva)
        power_kva = case.base_kva + control_kva
        phasor_pu = solve_many(case.network, power_kva)
        phasor_pu = np.where(np.isnan(phasor_pu), case.network.voltage_pu.offset, phasor_pu)
        loss_kw = case.network.loss_kw(port_current(power_kva, phasor_pu))
        return GridModel(
            self.linear, voltage_pu[:, case.watched_ports], loading, loss_kw - chord_loss_kw
        )
