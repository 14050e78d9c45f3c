"""The AC power flow for constant-power ports."""

import numpy as np

from feederflex_physics.arrays import Complexes
from feederflex_physics.errors import RunError
from feederflex_physics.network import Network

# On the Euclidean norm of the last change over all ports. A round shrinks the error by about the
# relative voltage drop, so the result is some ten times closer than this.
TOLERANCE_PU = 1e-6
MAX_ROUNDS = 200


class PowerFlowError(RunError):
    """The network has no operating point for these powers, or none near normal voltage."""


class PowerFlow:
    """Iterates `v = v0 - Z conj(s / v)`, starting from the previous solution."""

    def __init__(self, network: Network) -> None:
        self._voltage_at = network.voltage_pu.at
        self._voltage_pu = network.voltage_pu.offset
        self._solved_for = b""

    def solve(self, power_kva: Complexes, rise_pu: Complexes | None = None) -> Complexes:
        """Port voltages `(ports,)` for these powers, which are positive when drawn.

        Profiles are often coarser than the steps. The same powers again give the very same array.
        `rise_pu` is what a source that has moved adds to `v0`.
        """
        voltage: Complexes = self._voltage_pu
        powers = power_kva.tobytes() if rise_pu is None else power_kva.tobytes() + rise_pu.tobytes()
        if powers == self._solved_for:
            return voltage
        for _ in range(MAX_ROUNDS):
            previous, voltage = voltage, self._voltage_at((power_kva / voltage).conj())
            if rise_pu is not None:
                voltage += rise_pu
            change = (voltage - previous).view(np.float64)
            if change.dot(change) < TOLERANCE_PU**2:  # false for NaN
                self._voltage_pu, self._solved_for = voltage, powers
                return voltage
        raise PowerFlowError(
            f"the power flow has no solution: the households draw {power_kva.real.sum():,.0f} kW"
            f" in all, and up to {np.abs(power_kva).max():,.0f} kVA on one phase"
        )


def solve_many(network: Network, power_kva: Complexes) -> Complexes:
    """Port voltages for each of many cases `(..., ports)`. A case with no solution gives NaN."""
    voltage_pu = np.broadcast_to(network.voltage_pu.offset, power_kva.shape)
    for _ in range(MAX_ROUNDS // 4):
        previous, voltage_pu = (
            voltage_pu,
            network.voltage_pu.at(port_current(power_kva, voltage_pu)),
        )
        unsettled = np.abs(voltage_pu - previous).max(axis=-1, keepdims=True) > TOLERANCE_PU
        if not unsettled.any():
            break
    return np.where(unsettled, np.nan, voltage_pu)


def port_current(power_kva: Complexes, voltage_pu: Complexes) -> Complexes:
    return np.conj(power_kva / voltage_pu)
