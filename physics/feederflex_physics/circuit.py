"""A feeder as a linear circuit, and its reduction to the ports where households connect.

A node is one conductor at one bus. Earth is not a node. Quantities here are in volts, amperes and
siemens; the reduced `Network` is in per unit and kVA.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from feederflex_physics.arrays import Booleans, Complexes, Floats
from feederflex_physics.network import TO_SEQUENCE, Affine, Network, Terminal


@dataclass(frozen=True)
class Connection:
    """Where a household is: the nodes of phases a, b and c at its bus, and those its load uses."""

    household: str
    nodes: tuple[int, ...]
    phases: tuple[int, ...]
    base_v: float


@dataclass(frozen=True)
class Tap:
    """Three nodes, and the matrix `(3, nodes)` that gives the currents flowing past them."""

    nodes: tuple[int, ...]
    current: sparse.csr_array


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


def reduce_circuit(circuit: Circuit, phases: Mapping[str, tuple[int, ...]]) -> Network:
    """The circuit as its households see it, each with a port on every one of its `phases`."""
    homes = circuit.connections
    ports = [(index, phase) for index, home in enumerate(homes) for phase in phases[home.household]]
    port_nodes = [homes[index].nodes[phase] for index, phase in ports]
    base_v = np.array([homes[index].base_v for index, _ in ports])

    # Column 0 is the unloaded circuit; column k + 1 is the response to 1 kVA/pu drawn at port k.
    injections = np.zeros((len(circuit.source_current_a), 1 + len(ports)), dtype=complex)
    injections[:, 0] = circuit.source_current_a
    injections[port_nodes, 1 + np.arange(len(ports))] = -1000 / base_v
    system = sparse.csc_array(circuit.admittance + circuit.source_admittance)
    node_v = np.asarray(splu(system).solve(injections), dtype=complex)

    sequence_v = np.stack([TO_SEQUENCE @ node_v[list(home.nodes)] for home in homes])
    absorbed_kva = node_v.conj().T @ (circuit.admittance @ node_v) / 1000
    current_a = circuit.conductor_current @ node_v
    kept = _distinct_conductors(circuit, current_a)
    return Network(
        households=tuple(home.household for home in homes),
        port_household=np.array([index for index, _ in ports]),
        port_phase=np.array([phase for _, phase in ports]),
        voltage_pu=Affine.from_columns(node_v[port_nodes] / base_v[:, None]),
        positive_sequence_v=Affine.from_columns(sequence_v[:, 1]),
        negative_sequence_v=Affine.from_columns(sequence_v[:, 2]),
        conductors=tuple(circuit.conductor_branches[row] for row in kept),
        in_transformer=circuit.conductor_in_transformer[kept],
        loading=Affine.from_columns(current_a[kept] / circuit.conductor_rating_a[kept, None]),
        loss_form_kw=(absorbed_kva + absorbed_kva.conj().T) / 2,
        supply=_terminal(circuit.supply, node_v),
        head=_terminal(circuit.head, node_v),
    )


def _terminal(tap: Tap, node_v: Complexes) -> Terminal:
    return Terminal(
        voltage_kv=Affine.from_columns(node_v[list(tap.nodes)] / 1000),
        current_a=Affine.from_columns(np.asarray(tap.current @ node_v)),
    )


def _distinct_conductors(circuit: Circuit, current_a: Complexes) -> list[int]:
    """The weakest of each run of conductors that carry one current.

    Feeders are drawn with many short sections in series, and with dead ends: this keeps about one
    conductor in thirty of the IEEE European feeder.
    """
    rounded_a = np.round(current_a, 4) + 0.0  # adding zero turns -0.0 into 0.0
    weakest: dict[tuple[bool, bytes], int] = {}
    for row in np.argsort(circuit.conductor_rating_a, kind="stable"):
        if rounded_a[row].any():
            key = bool(circuit.conductor_in_transformer[row]), rounded_a[row].tobytes()
            weakest.setdefault(key, int(row))
    return sorted(weakest.values())
