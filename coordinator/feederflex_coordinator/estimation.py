"""Estimates the voltage at homes that are silent, late, or without a working meter.

The network model is solved with the last power known at every port. Where voltages are measured,
they differ from the model's by

    r = S p + c + e

with `S` the sensitivities, `p` the error in the unmeasured homes' power, `c` the error in the
supply's voltage on each phase, and `e` noise. Taking these as independent and normal, the other
ports' difference is its mean given `r`: `K_uh K_hh⁻¹ r`, with `K` the covariance of `S p + c + e`.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from feederflex_coordinator.members import Member
from feederflex_coordinator.snapshot import Snapshot
from feederflex_physics.network import Network
from feederflex_physics.powerflow import PowerFlow, PowerFlowError
from feederflex_physics.sensitivity import VoltageSensitivity

# Standard deviations: of a silent home's power, of the supply's voltage, and of a meter.
_POWER_KW, _SUPPLY_PU, _METER_PU = 2.0, 0.01, 3e-4


class Estimator:
    def __init__(self, network: Network, sensitivity: VoltageSensitivity, step_s: float) -> None:
        self._network, self._per_kw, self._step_s = network, sensitivity.per_kw, step_s
        self._power_flow = PowerFlow(network)
        self._supply = _SUPPLY_PU**2 * np.equal.outer(network.port_phase, network.port_phase)

    def complete(self, now_s: float, snapshot: Snapshot, members: Mapping[str, Member]) -> Snapshot:
        """With a voltage at every port, all of which then count as heard."""
        network, since_s = self._network, now_s - self._step_s
        unsure = [
            name
            for name, member in members.items()
            if member.heard_s <= since_s or (member.report and member.report.bridged)
        ]
        if not unsure and len(members) == len(network.households):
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
        effect_pu = _POWER_KW * self._per_kw[:, ~measured]
        covariance = effect_pu @ effect_pu[measured].T + self._supply[:, measured]
        weights = np.linalg.solve(
            covariance[measured] + _METER_PU**2 * np.eye(measured.sum()),
            (snapshot.voltage_pu - modelled_pu)[measured],
        )
        voltage_pu = np.where(measured, snapshot.voltage_pu, modelled_pu + covariance @ weights)
        return replace(snapshot, heard=np.ones_like(measured), voltage_pu=voltage_pu)
