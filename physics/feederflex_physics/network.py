"""The network as seen from its ports.

A port is one phase of one household, measured to neutral. Its current is `conj(s / v)`, with the
power `s` in kVA (positive when drawn) and `v` in per unit. Every other voltage and current in the
feeder is an affine function of the port currents.

Methods take currents of shape `(ports,)` or `(steps, ports)`, and keep the leading axis.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from feederflex_physics.arrays import Booleans, Complexes, Floats, Integers

PHASES = "abc"
_TURN = np.exp(2j * np.pi / 3)
# Columns are the zero, positive and negative sequence; rows are phases a, b and c.
FROM_SEQUENCE: Complexes = np.array([[1, 1, 1], [1, _TURN**2, _TURN], [1, _TURN, _TURN**2]])
TO_SEQUENCE = FROM_SEQUENCE.conj().T / 3


@dataclass(frozen=True)
class Affine:
    """`offset + matrix @ current`, with shapes `(rows,)` and `(rows, ports)`."""

    offset: Complexes
    matrix: Complexes

    @classmethod
    def from_columns(cls, columns: Complexes) -> Self:
        """From `(rows, 1 + ports)`, with the offset first."""
        return cls(columns[:, 0].copy(), columns[:, 1:].copy())

    def at(self, current: Complexes) -> Complexes:
        return self.offset + current @ self.matrix.T


@dataclass(frozen=True)
class Terminal:
    """A three-phase metering point. Power is positive towards the households.

    It has three rows for each infeed, and a meshed feeder may have several.
    """

    voltage_kv: Affine
    current_a: Affine

    def power_kva(self, current: Complexes) -> Complexes:
        """On each phase, over all the infeeds."""
        power_kva = self.voltage_kv.at(current) * self.current_a.at(current).conj()
        return np.asarray(sum(power_kva[..., k : k + 3] for k in range(0, power_kva.shape[-1], 3)))


@dataclass(frozen=True)
class Network:
    """Ports are ordered by household, then by phase.

    `supply` is where the upstream grid connects, and `head` is the low-voltage side of the
    transformer. `loading` is current over rating, with a row for each name in `conductors`.
    """

    households: tuple[str, ...]
    port_household: Integers
    port_phase: Integers
    voltage_pu: Affine
    positive_sequence_v: Affine
    negative_sequence_v: Affine
    conductors: tuple[str, ...]
    in_transformer: Booleans
    loading: Affine
    loss_form_kw: Complexes
    supply: Terminal
    head: Terminal

    @property
    def ports(self) -> int:
        return len(self.port_phase)

    @cached_property
    def ports_of(self) -> dict[str, slice]:
        edges = np.searchsorted(self.port_household, np.arange(len(self.households) + 1)).tolist()
        return {name: slice(*edges[k : k + 2]) for k, name in enumerate(self.households)}

    def loss_kw(self, current: Complexes) -> Floats:
        """Lines and transformer together: `xᴴ L x`, with `x = (1, current)`."""
        x = np.concatenate([np.ones((*current.shape[:-1], 1)), current], axis=-1)
        return np.asarray((x.conj() * (x @ self.loss_form_kw.T)).sum(axis=-1).real)

    def unbalance_percent(self, current: Complexes) -> Floats:
        """Negative over positive sequence voltage (EN 50160) at each home's three-phase bus."""
        ratio = self.negative_sequence_v.at(current) / self.positive_sequence_v.at(current)
        return np.asarray(100 * np.abs(ratio))
