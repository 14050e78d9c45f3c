"""Removes the buses that current only passes through, and those that lead to no home.

Feeders are drawn with a bus at every bend of the cable: seven in eight of the IEEE European
feeder's are of this kind. No current is drawn at them, so their voltages are linear in those of
the buses that stay (Kron's reduction), and nothing is approximated.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from feederflex_physics.arrays import Booleans, Integers
from feederflex_physics.circuit import Circuit, Node, factorise


def voltage_basis(circuit: Circuit) -> tuple[Integers, sparse.csr_array]:
    """The nodes that stay, and the matrix `(nodes, staying)` from their voltages to all."""
    stays = _staying_buses(circuit)[circuit.node_bus]
    staying, removed = np.flatnonzero(stays), np.flatnonzero(~stays)
    basis = sparse.eye_array(len(staying), dtype=complex, format="csr")
    if not len(removed):
        return staying, basis
    rows = circuit.admittance[removed]
    stacked = sparse.vstack([basis, _response(rows[:, removed], rows[:, staying])], format="csr")
    return staying, sparse.csr_array(stacked)[np.argsort(np.concatenate([staying, removed]))]


def _staying_buses(circuit: Circuit) -> Booleans:
    """Those with a home or a supply, and those where the ways between them fork."""
    bus = circuit.node_bus
    in_use: list[Node] = [*circuit.supply_nodes]
    for home in circuit.connections:
        in_use += [*home.nodes, *home.across, home.neutral]
    stays = np.zeros(bus.max() + 1, dtype=bool)
    stays[bus[[node for node in in_use if node is not None]]] = True

    neighbours: list[set[int]] = [set() for _ in stays]
    starts, ends = (bus[nodes].tolist() for nodes in circuit.admittance.nonzero())
    for start, end in set(zip(starts, ends, strict=True)):
        if start != end:
            neighbours[start].add(end)
            neighbours[end].add(start)
    for leaf in range(len(stays)):
        while len(neighbours[leaf]) == 1 and not stays[leaf]:
            parent = neighbours[leaf].pop()
            neighbours[parent].remove(leaf)
            leaf = parent
    return np.logical_or(stays, [len(each) > 2 for each in neighbours])


def _response(within: sparse.csr_array, across: sparse.csr_array) -> sparse.csr_array:
    """`-within⁻¹ across`, which is sparse.

    The removed nodes fall into separate parts, each of which touches two buses at most. So one
    solve serves the first node that each part touches, another the second, and so on.
    """
    parts, part = connected_components(abs(within), directed=False)
    in_part = sparse.csr_array((np.ones(len(part)), (part, np.arange(len(part)))))
    touched = sparse.csr_array(in_part @ abs(across))
    touched.sort_indices()
    place = np.arange(touched.nnz) - np.repeat(touched.indptr[:-1], np.diff(touched.indptr))
    turn = sparse.csr_array(
        (place, touched.indices, touched.indptr), shape=(parts, across.shape[1])
    )

    driven = np.zeros((len(part), place.max(initial=0) + 1), dtype=complex)
    nodes, columns = across.nonzero()
    driven[nodes, turn[part[nodes], columns]] = across[nodes, columns]
    solved = factorise(within).solve(-driven)

    pattern = turn[part].tocoo()
    return sparse.csr_array((solved[pattern.row, pattern.data], pattern.coords), shape=across.shape)
