"""Estimates the voltage at homes that are silent, late, or without a working meter.

The network model is solved with the last power known at every port. Where voltages are measured,
they differ from the model's by

    r = S p + c + e

with `S` the sensitivities, `p` the error in the unmeasured homes' power, `c` the error in the
supply's voltage on each phase, and `e` noise. Taking these as independent and normal, write
`S p + c = F z`, with `z` of unit variance. Its mean given `r` is the ridge regression
`(FᵀF + σ² I)⁻¹ Fᵀ r` over the measured rows, and `F z` is then the difference at the other ports.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from feederflex_coordinator.state.members import Member
from feederflex_coordinator.state.snapshot import Snapshot
from feederflex_physics.network import PHASES, Network
from feederflex_physics.powerflow import PowerFlow, PowerFlowError
from feederflex_physics.sensitivity import VoltageSensitivity
from feederflex_protocols.messages import HEAD_METER

# Standard deviations: of a silent home's power, of the supply's voltage, and of a meter.
_POWER_KW, _SUPPLY_PU, _METER_PU = 2.0, 0.01, 3e-4


class Estimator:
    def __init__(self, network: Network, sensitivity: VoltageSensitivity, step_s: float) -> None:
        self._network, self._sensitivity, self._step_s = network, sensitivity, step_s
        self._power_flow = PowerFlow(network)
        self._supply_pu = _SUPPLY_PU * np.eye(len(PHASES))[network.port_phase]

    def complete(self, now_s: float, snapshot: Snapshot, members: Mapping[str, Member]) -> Snapshot:
        """With a voltage at every port, all of which then count as heard."""
        network, since_s = self._network, now_s - self._step_s
        unsure = [
            name
            for name, member in members.items()
            if name != HEAD_METER
            and (member.heard_s <= since_s or (member.report and member.report.bridged))
        ]
        if not unsure and len(members) - (HEAD_METER in members) == len(network.households):
            return snapshot
        measured = snapshot.heard.copy()
        for name in unsure:
            measured[network.ports_of[name]] = False
        if not measured.any():
            return snapshot
        try:
            modelled_pu = np.abs(self._power_flow.solve(snapshot.grid_kw + 1j * snapshot.grid_kvar))
        except PowerFlowError:
            return snapshot
        causes_pu = np.hstack([_POWER_KW * self._sensitivity.per_kw[:, ~measured], self._supply_pu])
        seen_pu = causes_pu[measured]
        sizes = np.linalg.solve(
            seen_pu.T @ seen_pu + _METER_PU**2 * np.eye(seen_pu.shape[1]),
            seen_pu.T @ (snapshot.voltage_pu - modelled_pu)[measured],
        )
        voltage_pu = np.where(measured, snapshot.voltage_pu, modelled_pu + causes_pu @ sizes)
        return replace(snapshot, heard=np.ones_like(measured), voltage_pu=voltage_pu)
