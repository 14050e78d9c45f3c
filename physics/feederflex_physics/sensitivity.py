"""How the ports' voltages move with their powers, at no load."""

from functools import cached_property

import numpy as np

from feederflex_physics.arrays import Complexes, Floats
from feederflex_physics.network import Affine, Network
from feederflex_physics.powerflow import port_current


class VoltageSensitivity:
    """`d|v| = Re(conj(v0) dv) / |v0|`, with `dv = -Z conj(ds / v0)`. `Z` couples the phases.

    `per_kw` and `per_kvar` are the change in per unit at the row's port, for power drawn at the
    column's port. They are dense, so on a large feeder prefer `change_pu`.
    """

    def __init__(self, network: Network) -> None:
        self._voltage_pu = network.voltage_pu
        self._to_magnitude = np.exp(-1j * np.angle(network.voltage_pu.offset))

    @cached_property
    def per_kw(self) -> Floats:
        return np.ascontiguousarray(self._per_kva().real)

    @cached_property
    def per_kvar(self) -> Floats:
        return np.ascontiguousarray(self._per_kva().imag)

    def change_pu(self, kw: Floats, kvar: Floats) -> Floats:
        """For this much more power drawn. All three are `(ports,)` or `(cases, ports)`."""
        if not (np.count_nonzero(kw) or np.count_nonzero(kvar)):  # as in most steps
            return np.zeros(kw.shape)
        voltage = self._voltage_pu
        if isinstance(voltage, Affine):
            change_pu: Floats = kw.dot(self.per_kw.T) + kvar.dot(self.per_kvar.T)
            return change_pu
        moved_pu = voltage.at(port_current(kw + 1j * kvar, voltage.offset)) - voltage.offset
        return np.asarray((self._to_magnitude * moved_pu).real)

    def of_kw(self, kw: Floats) -> Floats:
        return self.change_pu(kw, np.zeros_like(kw))

    def of_kvar(self, kvar: Floats) -> Floats:
        return self.change_pu(np.zeros_like(kvar), kvar)

    def _per_kva(self) -> Complexes:
        voltage = self._voltage_pu
        return np.asarray(self._to_magnitude[:, None] * voltage.matrix / voltage.offset.conj())
