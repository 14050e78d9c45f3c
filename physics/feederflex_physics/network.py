"""The network as seen from its ports.

A port is a pair of conductors at one household: a phase and the neutral, or two phases. Its current
is `conj(s / v)`, with the power `s` in kVA (positive when drawn) and `v` in per unit. Every other
voltage and current in the feeder is an affine function of the port currents. A small feeder holds
these functions as dense matrices, and a large one in the form of `sparse_network`.

Methods take currents of shape `(ports,)` or `(steps, ports)`, and keep the leading axis.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from feederflex_physics.arrays import Booleans, Complexes, Floats, Integers
from feederflex_physics.circuit import PHASES as PHASES
from feederflex_physics.circuit import Wiring
from feederflex_physics.sparse_network import SparseAffine, SparseLosses

_TURN = np.exp(2j * np.pi / 3)
# Columns are the zero, positive and negative sequence; rows are phases a, b and c.
FROM_SEQUENCE: Complexes = np.array([[1, 1, 1], [1, _TURN**2, _TURN], [1, _TURN, _TURN**2]])
TO_SEQUENCE = FROM_SEQUENCE.conj().T / 3
# From a, b and c to ab, bc and ca.
BETWEEN_PHASES: Floats = np.eye(3) - np.roll(np.eye(3), 1, axis=1)


@dataclass(frozen=True)
class Affine:
    """Voltages or currents `(rows,)`, as `offset + matrix @ current`."""

    offset: Complexes
    matrix: Complexes

    def at(self, current: Complexes) -> Complexes:
        # For one case, `dot` has half the overhead.
        values: Complexes = (
            self.matrix.dot(current) if current.ndim == 1 else current @ self.matrix.T
        )
        values += self.offset
        return values

    def diagonal(self) -> Complexes:
        """That of `matrix`, where there is a row for each port."""
        return self.matrix.diagonal()


@dataclass(frozen=True)
class Quadratic:
    """The power that lines and transformer absorb: `xᴴ L x`, with `x = (1, current)`.

    `form_kw` is `L`, which is Hermitian.
    """

    form_kw: Complexes

    def kw(self, current: Complexes) -> Floats:
        form = self.form_kw
        pull = current @ form[1:, 1:].T + 2 * form[1:, 0]
        return np.asarray(np.vecdot(current, pull).real + form[0, 0].real)


# The sparse form makes `matrix` and `form_kw` only when asked, so prefer `at` and `kw`.
Response = Affine | SparseAffine


@dataclass(frozen=True)
class Terminal:
    """A metering point. Power is positive towards the households.

    It has three rows for each infeed, and a meshed feeder may have several. Those of a phase that
    is not there are zero.
    """

    voltage_kv: Response
    current_a: Response

    def power_kva(self, current: Complexes) -> Complexes:
        """On each phase, over all the infeeds."""
        power_kva = self.voltage_kv.at(current) * self.current_a.at(current).conj()
        return np.asarray(sum(power_kva[..., k : k + 3] for k in range(0, power_kva.shape[-1], 3)))


@dataclass(frozen=True)
class Network:
    """Ports are ordered by household, then by phase.

    `supply` is where the feeder takes its power from the upstream grid, and `head` is the
    low-voltage side of the transformer. `loading` is current over rating, with a row for each name
    in `conductors`. `across` lists the ports that lie between two phases.
    """

    households: tuple[str, ...]
    port_household: Integers
    port_phase: Integers
    voltage_pu: Response
    positive_sequence_v: Response
    negative_sequence_v: Response
    conductors: tuple[str, ...]
    in_transformer: Booleans
    loading: Response
    losses: Quadratic | SparseLosses
    supply: Terminal
    head: Terminal
    wiring: Wiring = "star"
    across: tuple[int, ...] = ()

    @property
    def ports(self) -> int:
        return len(self.port_phase)

    @cached_property
    def ports_of(self) -> dict[str, slice]:
        edges = np.searchsorted(self.port_household, np.arange(len(self.households) + 1)).tolist()
        return {name: slice(*edges[k : k + 2]) for k, name in enumerate(self.households)}

    @cached_property
    def head_phases(self) -> tuple[int, ...]:
        """Those that the head has, and so its meter."""
        return tuple(np.flatnonzero(self.head.voltage_kv.offset[:3]).tolist())

    @cached_property
    def head_base_kv(self) -> float:
        """What 1 pu is at the head. Without load, the homes have the head's voltage."""
        head_kv = np.abs(self.head.voltage_kv.offset)
        return float(head_kv[head_kv > 0].mean() / np.abs(self.voltage_pu.offset).mean())

    def head_voltage_pu(self, current: Complexes) -> Floats:
        """`(..., 3)` at the first infeed, with zero for a phase that is not there."""
        return np.asarray(np.abs(self.head.voltage_kv.at(current)[..., :3]) / self.head_base_kv)

    def conductors_of(self, port_phase: Integers) -> Floats:
        """`(ports, 3)`: 1 for the phase that a port's current leaves, -1 for one it returns by."""
        incidence, across = np.eye(3)[port_phase], list(self.across)
        incidence[across] = BETWEEN_PHASES[0 if self.wiring == "split" else port_phase[across]]
        return np.asarray(incidence)

    @cached_property
    def on_head(self) -> Floats:
        """`(ports, 3)`: how a port's voltage follows those of the head, each in per unit."""
        if self.wiring == "delta":
            return np.asarray(np.eye(3)[self.port_phase])
        touched = np.abs(self.conductors_of(self.port_phase))
        return np.asarray(touched / touched.sum(axis=1, keepdims=True))

    @property
    def loss_form_kw(self) -> Complexes:
        return self.losses.form_kw

    def loss_kw(self, current: Complexes) -> Floats:
        return self.losses.kw(current)

    def unbalance_percent(self, current: Complexes) -> Floats:
        """Negative over positive sequence voltage (EN 50160) at each home's three-phase bus.

        It is NaN for a home whose transformer does not give three phases.
        """
        negative_v = np.abs(self.negative_sequence_v.at(current))
        with np.errstate(invalid="ignore"):
            return np.asarray(100 * negative_v / np.abs(self.positive_sequence_v.at(current)))

    def worst_unbalance_percent(self, current: Complexes) -> Floats:
        """Over the homes that have one, or else NaN."""
        return np.asarray(np.fmax.reduce(self.unbalance_percent(current), axis=-1))
