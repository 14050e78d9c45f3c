"""A feeder as a linear circuit, and its reduction to the ports where households connect.

A node is one conductor at one bus. Earth is not a node. Quantities here are in volts, amperes and
siemens; the reduced `Network` is in per unit and kVA.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from hashlib import blake2b

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from feederflex_physics.arrays import Booleans, Complexes, Floats
from feederflex_physics.errors import InputError
from feederflex_physics.network import PHASES, TO_SEQUENCE, Affine, Network, Terminal

Node = int | None
# Columns or rows at a time, so that a large feeder holds only one dense matrix of all its nodes.
_BLOCK = 256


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
    """Nodes in threes, the matrix that gives the currents flowing past them, and any neutrals."""

    nodes: tuple[int, ...]
    current: sparse.csr_array
    neutrals: tuple[Node, ...] = ()


@dataclass(frozen=True)
class Circuit:
    """`(admittance + source_admittance) v = source_current_a - load currents`."""

    admittance: sparse.csr_array
    source_admittance: sparse.csr_array
    source_current_a: Complexes
    connections: tuple[Connection, ...]
    conductor_branches: tuple[str, ...]
    conductor_in_transformer: Booleans
    conductor_current: sparse.csr_array
    conductor_rating_a: Floats
    supply: Tap
    head: Tap


def selection(nodes: Sequence[Node], size: int) -> sparse.csr_array:
    """The matrix `(len(nodes), size)` that picks these nodes' voltages, with zero for `None`."""
    pairs = [(row, node) for row, node in enumerate(nodes) if node is not None]
    rows, columns = np.array(pairs, dtype=int).reshape(-1, 2).T
    return sparse.csr_array((np.ones(len(pairs)), (rows, columns)), shape=(len(nodes), size))


def node_voltages_v(circuit: Circuit, drawn_a: sparse.csr_array | None = None) -> Complexes:
    """Voltages to earth `(nodes, 1 + cases)`: unloaded, then the change by each row drawn."""
    cases = 0 if drawn_a is None else drawn_a.shape[0]
    node_v = np.full((len(circuit.source_current_a), 1 + cases), np.nan, dtype=complex)
    with suppress(RuntimeError):  # a singular matrix
        factors = splu(sparse.csc_array(circuit.admittance + circuit.source_admittance))
        node_v[:, 0] = factors.solve(circuit.source_current_a)
        for k in range(0, cases, _BLOCK):
            assert drawn_a is not None
            block_a = drawn_a[k : k + _BLOCK].toarray().T.astype(complex)
            node_v[:, 1 + k : 1 + k + _BLOCK] = -factors.solve(block_a)
    if not np.isfinite(node_v).all():
        raise InputError("the feeder has no solution: a part floats, or an impedance is zero")
    return node_v


def reduce_circuit(circuit: Circuit, phases: Mapping[str, tuple[int, ...]]) -> Network:
    """The circuit as its households see it, each with a port on every one of its `phases`."""
    homes, size = circuit.connections, len(circuit.source_current_a)
    ports = [(index, phase) for index, home in enumerate(homes) for phase in phases[home.household]]
    for index, phase in ports:
        if phase not in homes[index].available_phases:
            name = homes[index].household
            raise InputError(f"{name}: phase {PHASES[phase]} does not reach this home")
    across = selection([homes[index].nodes[phase] for index, phase in ports], size)
    across = across - selection([homes[index].neutral for index, _ in ports], size)
    base_v = np.array([homes[index].base_v for index, _ in ports])

    # Column 0 is the unloaded circuit; column k + 1 is the response to 1 kVA/pu drawn at port k.
    node_v = node_voltages_v(circuit, sparse.csr_array(across.multiply(1000 / base_v[:, None])))

    three_phase = [node for home in homes for node in home.upstream_nodes or home.nodes]
    phase_v = _pick(node_v, three_phase).reshape(len(homes), 3, -1)
    sequence_v = TO_SEQUENCE @ phase_v
    blocks = (node_v[:, k : k + _BLOCK] for k in range(0, node_v.shape[1], _BLOCK))
    absorbed_kva = np.vstack(
        [np.asarray(circuit.admittance @ v).conj().T @ node_v / 1000 for v in blocks]
    )
    kept = _distinct_conductors(circuit, node_v)
    current_a: Complexes = np.asarray(circuit.conductor_current[np.array(kept, dtype=int)] @ node_v)
    return Network(
        households=tuple(home.household for home in homes),
        port_household=np.array([index for index, _ in ports]),
        port_phase=np.array([phase for _, phase in ports]),
        voltage_pu=Affine.from_columns(
            np.asarray(across @ node_v / base_v[:, None], dtype=complex)
        ),
        positive_sequence_v=Affine.from_columns(sequence_v[:, 1]),
        negative_sequence_v=Affine.from_columns(sequence_v[:, 2]),
        conductors=tuple(circuit.conductor_branches[row] for row in kept),
        in_transformer=circuit.conductor_in_transformer[kept],
        loading=Affine.from_columns(np.divide(current_a, circuit.conductor_rating_a[kept, None])),
        loss_form_kw=(absorbed_kva + absorbed_kva.conj().T) / 2,
        supply=_terminal(circuit.supply, node_v),
        head=_terminal(circuit.head, node_v),
    )


def _pick(node_v: Complexes, nodes: Sequence[Node]) -> Complexes:
    return np.asarray(selection(nodes, len(node_v)) @ node_v)


def _terminal(tap: Tap, node_v: Complexes) -> Terminal:
    neutral_v = _pick(node_v, tap.neutrals or [None])
    return Terminal(
        voltage_kv=Affine.from_columns((node_v[list(tap.nodes)] - neutral_v) / 1000),
        current_a=Affine.from_columns(np.asarray(tap.current @ node_v)),
    )


def _distinct_conductors(circuit: Circuit, node_v: Complexes) -> list[int]:
    """The weakest of each run of conductors that carry one current.

    Feeders are drawn with many short sections in series, and with dead ends: this keeps about one
    conductor in thirty of the IEEE European feeder.
    """
    weakest: dict[tuple[bool, bytes], int] = {}
    order = np.argsort(circuit.conductor_rating_a, kind="stable")
    for k in range(0, len(order), _BLOCK):
        rows = order[k : k + _BLOCK]
        # Adding zero turns -0.0 into 0.0.
        rounded_a = np.round(np.asarray(circuit.conductor_current[rows] @ node_v), 4) + 0.0
        for row, current_a in zip(rows, rounded_a, strict=True):
            if current_a.any():
                digest = blake2b(current_a.tobytes()).digest()
                weakest.setdefault((bool(circuit.conductor_in_transformer[row]), digest), int(row))
    return sorted(weakest.values())
