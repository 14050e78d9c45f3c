"""Notices from the meters that a tap changer has moved. The coordinator is never told so.

From one step to the next, the metered voltages change by

    Δv = g · (the model's change for the change in power) + c + noise

The model may be wrong, so `g` is only expected to be near 1. A tap change is all in `c`.
"""

import numpy as np

from feederflex_coordinator.opf.linear_network import LinearNetwork
from feederflex_coordinator.state.snapshot import Snapshot
from feederflex_physics.arrays import Complexes

# Standard deviations of the noise, and of `g`.
_NOISE_PU, _GAIN = 0.002, 1.0


class SupplySteps:
    def __init__(self) -> None:
        self._last: tuple[Snapshot, Complexes] | None = None

    def common_change_pu(
        self, linear: LinearNetwork, snapshot: Snapshot, power_kva: Complexes
    ) -> float:
        """`c` since the last call with any meter. `power_kva` has priors for the silent homes."""
        if not snapshot.metered.any():
            return 0.0
        last, self._last = self._last, (snapshot, power_kva)
        if last is None or not (seen := snapshot.metered & last[0].metered).any():
            return 0.0
        more_kva, network = power_kva - last[1], linear.network
        measured_pu = (snapshot.voltage_pu - last[0].voltage_pu)[seen]
        modelled_pu = linear.sensitivity.change_pu(more_kva.real, more_kva.imag)[seen]
        if (head := snapshot.head) and (before := last[0].head):
            current = linear.current(np.array([0 * more_kva, more_kva]))
            at_head_pu = np.diff(network.head_voltage_pu(current), axis=0)[0]
            measured_pu = np.r_[measured_pu, np.subtract(head.voltage_pu, before.voltage_pu)]
            modelled_pu = np.r_[modelled_pu, at_head_pu[list(network.head_phases)]]
        off_pu, spread_pu = measured_pu - modelled_pu, modelled_pu - modelled_pu.mean()
        more_gain = spread_pu @ off_pu / (spread_pu @ spread_pu + (_NOISE_PU / _GAIN) ** 2)
        return float(off_pu.mean() - more_gain * modelled_pu.mean())
