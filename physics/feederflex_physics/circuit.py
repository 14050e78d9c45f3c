"""A feeder as a linear circuit, in volts, amperes and siemens.

A node is one conductor at one bus. Earth is not a node.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from feederflex_physics.arrays import Booleans, Complexes, Floats, Integers
from feederflex_physics.errors import InputError

Node = int | None
# How the head of a feeder is metered: each phase to neutral, between the phases of a three-wire
# feeder, or each leg of a centre-tapped winding to its centre.
Wiring = Literal["star", "delta", "split"]
PHASES = "abc"
_NO_SOLUTION = "the feeder has no solution: a part floats, or an impedance is zero"
# How far a base that is asked for may be from the feeder's own.
_NEAR = 1.25


@dataclass(frozen=True)
class Connection:
    """Where a household is: the three ports that it can have, and the `phases` that its load uses.

    Port k lies between `nodes[k]` and `across[k]`, or else the `neutral`, or else earth. So it is
    a, b or c to neutral, or ab, bc or ca. On a `split_phase` supply it is leg a, leg b, or ab. One
    that does not reach the bus has no node. Its 1 pu is `base_v` times its entry of `spans`.

    Unbalance is that of `upstream_nodes`, at the nearest bus with all three phases, if there is
    need of one.
    """

    household: str
    nodes: tuple[Node, ...]
    phases: tuple[int, ...]
    base_v: float
    neutral: Node = None
    upstream_nodes: tuple[int, ...] = ()
    across: tuple[Node, ...] = (None, None, None)
    spans: tuple[float, ...] = (1.0, 1.0, 1.0)
    split_phase: bool = False

    @property
    def available_phases(self) -> tuple[int, ...]:
        return tuple(phase for phase, node in enumerate(self.nodes) if node is not None)

    @property
    def alike_phases(self) -> tuple[int, ...]:
        """The available ports of the load's kind: to neutral, or between phases."""
        to_neutral = self.across[self.phases[0]] is None
        return tuple(k for k in self.available_phases if (self.across[k] is None) == to_neutral)

    @property
    def has_three_phases(self) -> bool:
        return None not in self.nodes and not self.split_phase

    @property
    def sequence_nodes(self) -> tuple[Node, ...]:
        """Phases a, b and c here or upstream, or else none of them."""
        return self.upstream_nodes or (self.nodes if self.has_three_phases else (None,) * 3)

    def return_node(self, phase: int) -> Node:
        return self.neutral if self.across[phase] is None else self.across[phase]

    def port_base_v(self, phase: int) -> float:
        return self.base_v * self.spans[phase]

    def port_name(self, phase: int) -> str:
        if self.across[phase] is None:
            return PHASES[phase]
        return "ab" if self.split_phase else PHASES[phase] + PHASES[(phase + 1) % 3]


@dataclass(frozen=True)
class Tap:
    """Meter elements in threes: each one's node, its current, and the node it is measured to.

    A phase that the winding lacks has no node.
    """

    nodes: tuple[Node, ...]
    current: sparse.csr_array
    neutrals: tuple[Node, ...]


@dataclass(frozen=True)
class Circuit:
    """`(admittance + source_admittance) v = source_current_a - load currents`.

    `node_bus` numbers the bus of each node. Without a `head`, the feeder begins at its supply.
    `line_admittance` and `line_current` are the parts of `admittance` and `conductor_current` that
    the series impedances of the feeder's lines account for.

    If some of the circuit lies upstream of the feeder's transformer, `feeder_admittance` leaves
    that out, and the feeder takes its power at `inlet_nodes`.
    """

    node_bus: Integers
    admittance: sparse.csr_array
    source_admittance: sparse.csr_array
    source_current_a: Complexes
    connections: tuple[Connection, ...]
    conductor_branches: tuple[str, ...]
    conductor_in_transformer: Booleans
    conductor_current: sparse.csr_array
    conductor_rating_a: Floats
    supply_nodes: tuple[int, ...]
    head: Tap | None
    line_admittance: sparse.csr_array
    line_current: sparse.csr_array
    wiring: Wiring = "star"
    feeder_admittance: sparse.csr_array | None = None
    inlet_nodes: tuple[int, ...] = ()

    @property
    def head_names(self) -> dict[str, str]:
        """For each of a, b and c that the head has, what it is there."""
        nodes = self.head.nodes if self.head else self.supply_nodes
        names = {"star": PHASES, "delta": ("ab", "bc", "ca"), "split": "ab"}[self.wiring]
        word = "leg" if self.wiring == "split" else "phase"
        known = zip(PHASES, names, nodes, strict=False)
        return {phase: f"{word} {name}" for phase, name, node in known if node is not None}


def scaled_lines(circuit: Circuit, factor: float) -> Circuit:
    """With the series impedance of every line times `factor`, and all else as it is."""
    if not 0 < factor < np.inf:
        raise InputError(f"a factor on the lines' impedances should be above 0, not {factor}")
    if factor == 1:
        return circuit
    more, own = 1 / factor - 1, circuit.feeder_admittance
    return replace(
        circuit,
        admittance=circuit.admittance + more * circuit.line_admittance,
        conductor_current=circuit.conductor_current + more * circuit.line_current,
        line_admittance=sparse.csr_array(circuit.line_admittance / factor),
        line_current=sparse.csr_array(circuit.line_current / factor),
        feeder_admittance=None if own is None else own + more * circuit.line_admittance,
    )


def rebased(circuit: Circuit, base_v: float | None) -> Circuit:
    """With 1 pu at this voltage, which is to neutral or between phases, whichever is nearer.

    Homes at another level of voltage keep their base.
    """
    if base_v is None:
        return circuit

    def moved(home: Connection) -> Connection | None:
        to_neutral_v = (base_v, base_v / (2 if home.split_phase else 3**0.5))
        near = [volts for volts in to_neutral_v if 1 / _NEAR < volts / home.base_v < _NEAR]
        return replace(home, base_v=near[0]) if near else None

    homes = circuit.connections
    if not any(found := list(map(moved, homes))):
        own_v = homes[0].port_base_v(homes[0].phases[0])
        raise InputError(f"a base of {base_v:g} V is far from the homes' nominal {own_v:.1f} V")
    return replace(circuit, connections=tuple(n or o for n, o in zip(found, homes, strict=True)))


def selection(nodes: Sequence[Node], size: int) -> sparse.csr_array:
    """The matrix `(len(nodes), size)` that picks these nodes' voltages, with zero for `None`."""
    pairs = [(row, node) for row, node in enumerate(nodes) if node is not None]
    rows, columns = np.array(pairs, dtype=int).reshape(-1, 2).T
    return sparse.csr_array((np.ones(len(pairs)), (rows, columns)), shape=(len(nodes), size))


def factorise(matrix: sparse.csr_array) -> "SuperLU[np.complex128]":
    """An admittance matrix. Its pattern is symmetric, and that of a tree need not fill in."""
    try:
        return splu(
            sparse.csc_array(matrix, dtype=complex),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.1,
            options={"SymmetricMode": True},
        )
    except RuntimeError:  # it is singular
        raise InputError(_NO_SOLUTION) from None


def unloaded_voltages_v(circuit: Circuit) -> Complexes:
    """To earth, `(nodes,)`."""
    factors = factorise(circuit.admittance + circuit.source_admittance)
    node_v: Complexes = factors.solve(circuit.source_current_a)
    if not np.isfinite(node_v).all():
        raise InputError(_NO_SOLUTION)
    return node_v
