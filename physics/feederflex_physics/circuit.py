"""A feeder as a linear circuit, in volts, amperes and siemens.

A node is one conductor at one bus. Earth is not a node.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from feederflex_physics.arrays import Booleans, Complexes, Floats, Integers
from feederflex_physics.errors import InputError

Node = int | None
_NO_SOLUTION = "the feeder has no solution: a part floats, or an impedance is zero"


@dataclass(frozen=True)
class Connection:
    """Where a household is: the nodes of phases a, b and c at its bus, and those its load uses.

    A phase that does not reach the bus has no node. Unbalance is then that of `upstream_nodes`, at
    the nearest bus with all three. Without a `neutral`, the home's current returns through earth.
    """

    household: str
    nodes: tuple[Node, ...]
    phases: tuple[int, ...]
    base_v: float
    neutral: Node = None
    upstream_nodes: tuple[int, ...] = ()

    @property
    def available_phases(self) -> tuple[int, ...]:
        return tuple(phase for phase, node in enumerate(self.nodes) if node is not None)


@dataclass(frozen=True)
class Tap:
    """Nodes in threes, the matrix that gives the currents flowing past them, and their neutrals."""

    nodes: tuple[int, ...]
    current: sparse.csr_array
    neutrals: tuple[Node, ...]


@dataclass(frozen=True)
class Circuit:
    """`(admittance + source_admittance) v = source_current_a - load currents`.

    `node_bus` numbers the bus of each node. Without a `head`, the feeder begins at its supply.
    `line_admittance` and `line_current` are the parts of `admittance` and `conductor_current` that
    the series impedances of lines account for.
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


def scaled_lines(circuit: Circuit, factor: float) -> Circuit:
    """With the series impedance of every line times `factor`, and all else as it is."""
    if not 0 < factor < np.inf:
        raise InputError(f"a factor on the lines' impedances should be above 0, not {factor}")
    if factor == 1:
        return circuit
    more = 1 / factor - 1
    return replace(
        circuit,
        admittance=circuit.admittance + more * circuit.line_admittance,
        conductor_current=circuit.conductor_current + more * circuit.line_current,
        line_admittance=sparse.csr_array(circuit.line_admittance / factor),
        line_current=sparse.csr_array(circuit.line_current / factor),
    )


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
