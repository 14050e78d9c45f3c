"""How voltages and currents move with port powers, at an operating point."""

from dataclasses import dataclass

import numpy as np

from feederflex_physics.arrays import Complexes, Floats
from feederflex_physics.network import Network


@dataclass(frozen=True)
class VoltageSensitivity:
    """Change of `|v|` in per unit at the row's port, for power drawn at the column's port."""

    per_kw: Floats
    per_kvar: Floats


def current_sensitivity(network: Network, power_kva: Complexes, voltage_pu: Complexes) -> Complexes:
    """Change of the port currents, `(ports, 2 * ports)`: per kW of each port, then per kvar.

    With `i = conj(s / v)` and `dv = M di`, the change obeys
    `di + D conj(M) conj(di) = conj(ds / v)`, where `D = diag(conj(s / v²))`. The conjugate makes
    it linear over the reals only, so it is solved for real and imaginary parts.
    """
    feedback = np.conj((power_kva / voltage_pu**2)[:, None] * network.voltage_pu.matrix)
    one = np.eye(network.ports)
    system = np.block([[one + feedback.real, feedback.imag], [feedback.imag, one - feedback.real]])
    direct = np.hstack([one, -1j * one]) / voltage_pu.conj()[:, None]
    real, imaginary = np.split(np.linalg.solve(system, np.vstack([direct.real, direct.imag])), 2)
    return np.asarray(real + 1j * imaginary)


def voltage_sensitivity(
    network: Network, power_kva: Complexes, voltage_pu: Complexes
) -> VoltageSensitivity:
    """Exact derivatives at a solved operating point, with the coupling between phases."""
    change = network.voltage_pu.matrix @ current_sensitivity(network, power_kva, voltage_pu)
    direction = voltage_pu / np.abs(voltage_pu)
    per_kw, per_kvar = np.hsplit((direction.conj()[:, None] * change).real, 2)
    return VoltageSensitivity(per_kw.copy(), per_kvar.copy())


def no_load_sensitivity(network: Network) -> VoltageSensitivity:
    no_load = np.zeros(network.ports, dtype=complex)
    return voltage_sensitivity(network, no_load, network.voltage_pu.offset)
