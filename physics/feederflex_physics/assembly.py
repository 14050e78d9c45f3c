"""Joins the admittance matrices of single elements into a `Circuit`."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from feederflex_physics.arrays import Booleans, Complexes, Floats, Integers
from feederflex_physics.circuit import Circuit, Connection, Node, Tap, Wiring, selection
from feederflex_physics.network import BETWEEN_PHASES


@dataclass(frozen=True)
class Branch:
    """`nodes` lists the conductors of each end in turn. An infinite rating is not watched.

    One that is `upstream` lies between the supply and the feeder's transformer. Its losses and its
    loading are not the feeder's.
    """

    name: str
    nodes: tuple[Node, ...]
    admittance: Complexes
    rating_a: Floats
    is_transformer: bool = False
    is_line: bool = False
    upstream: bool = False


@dataclass(frozen=True)
class Supply:
    """Voltages to earth, behind an admittance."""

    nodes: tuple[int, ...]
    admittance: Complexes
    voltage_v: Complexes


@dataclass(frozen=True)
class Winding:
    """Where the homes are fed: the transformers' places among the branches, and their nodes there.

    `nodes` are phases a, b and c. One that the transformers do not give is `None`.
    """

    branches: tuple[int, ...]
    nodes: tuple[Node, ...]
    neutral: Node = None


def assemble(
    size: int,
    branches: Sequence[Branch],
    supplies: Sequence[Supply],
    connections: Sequence[Connection] = (),
    head: Sequence[Winding] = (),
    wiring: Wiring = "star",
) -> Circuit:
    """A circuit of `size` nodes. With no winding, the head of the feeder is its supply."""
    ends = [node for branch in branches for node in branch.nodes]
    at_ends = selection(ends, size)
    blocks = _diagonal([branch.admittance for branch in branches])
    current = sparse.csr_array(blocks @ at_ends)
    admittance = sparse.csr_array(at_ends.T @ current)

    supply_nodes = tuple(node for each in supplies for node in each.nodes)
    at_supply = selection(supply_nodes, size)
    behind = _diagonal([each.admittance for each in supplies])
    supply_v = np.concatenate([each.voltage_v for each in supplies])

    owner = np.repeat(np.arange(len(branches)), [len(branch.nodes) for branch in branches])
    # Both ends count the same way, so that equal currents can be recognised.
    signs = [-1.0 if 2 * k >= len(b.nodes) else 1.0 for b in branches for k in range(len(b.nodes))]
    rating_a = np.concatenate([np.empty(0), *(branch.rating_a for branch in branches)])
    own = np.array([not branch.upstream for branch in branches], dtype=bool)[owner]
    watched = np.flatnonzero(np.isfinite(rating_a) & own)
    owners = [branches[k] for k in owner[watched]]
    lines = np.array([branch.is_line and not branch.upstream for branch in branches], dtype=bool)
    in_series = _series_part(blocks, np.bincount(owner)[owner] // 2 * np.array(signs), lines[owner])
    line_current = sparse.csr_array(in_series @ at_ends)
    inside, outside = (at_ends.T @ rows.astype(float) > 0 for rows in (own, ~own))
    inlet = np.where(outside, inside, np.isin(np.arange(size), supply_nodes))
    return Circuit(
        node_bus=_node_buses(size, branches),
        admittance=admittance,
        source_admittance=sparse.csr_array(at_supply.T @ behind @ at_supply),
        source_current_a=np.asarray(at_supply.T @ (behind @ supply_v)),
        connections=tuple(connections),
        conductor_branches=tuple(branch.name for branch in owners),
        conductor_in_transformer=np.array([branch.is_transformer for branch in owners], dtype=bool),
        conductor_current=sparse.csr_array(current.multiply(np.array(signs)[:, None]))[watched],
        conductor_rating_a=rating_a[watched],
        supply_nodes=supply_nodes,
        head=_tap(head, wiring, ends, owner, current) if head else None,
        line_admittance=sparse.csr_array(at_ends.T @ line_current),
        line_current=sparse.csr_array(line_current.multiply(np.array(signs)[:, None]))[watched],
        wiring=wiring,
        feeder_admittance=None if own.all() else sparse.csr_array(at_ends[own].T @ current[own]),
        inlet_nodes=() if own.all() else tuple(np.flatnonzero(inlet).tolist()),
    )


def _tap(
    head: Sequence[Winding],
    wiring: Wiring,
    ends: Sequence[Node],
    owner: Integers,
    current: sparse.csr_array,
) -> Tap:
    """`current` flows into the branches, with a row for each of their `ends`."""
    nodes = tuple(node for winding in head for node in winding.nodes)
    pairs = [
        (3 * k + winding.nodes.index(ends[row]), row)
        for k, winding in enumerate(head)
        for branch in winding.branches
        for row in range(*np.searchsorted(owner, [branch, branch + 1]))
        if ends[row] is not None and ends[row] in winding.nodes
    ]
    rows, columns = np.array(pairs).T
    leaving = sparse.csr_array((-np.ones(len(pairs)), (rows, columns)), (len(nodes), len(ends)))
    if wiring != "delta":
        neutrals = (None if node is None else w.neutral for w in head for node in w.nodes)
        return Tap(nodes, sparse.csr_array(leaving @ current), tuple(neutrals))
    # The currents of a delta with none circulating in it: i_ab = (i_a - i_b) / 3.
    to_delta = sparse.kron(sparse.eye_array(len(head)), BETWEEN_PHASES / 3, "csr")
    following = tuple(w.nodes[(k + 1) % 3] for w in head for k in range(3))
    return Tap(nodes, sparse.csr_array(to_delta @ leaving @ current), following)


def _series_part(blocks: sparse.csr_array, across: Floats, chosen: Booleans) -> sparse.csr_array:
    """The `chosen` rows, without their shunts. A conductor's other end is `across` rows further."""
    entries = blocks.tocoo()
    rows, columns = entries.row, entries.col
    mutual = chosen[rows] & (across[rows] != across[columns])
    rows, columns, values = rows[mutual], columns[mutual], entries.data[mutual]
    places = np.r_[rows, rows + across[rows].astype(int)], np.r_[columns, columns]
    return sparse.csr_array((np.r_[values, -values], places), shape=blocks.shape)


def _node_buses(size: int, branches: Sequence[Branch]) -> Integers:
    """Nodes that meet one end of a branch are at one bus."""
    pairs: list[tuple[int, int]] = []
    for branch in branches:
        half = len(branch.nodes) // 2
        for end in (branch.nodes[:half], branch.nodes[half:]):
            pairs += pairwise(node for node in end if node is not None)
    first, second = np.array(pairs, dtype=int).reshape(-1, 2).T
    links = sparse.csr_array((np.ones(len(pairs)), (first, second)), shape=(size, size))
    return connected_components(links, directed=False)[1].astype(np.int64)


def _diagonal(blocks: Sequence[Complexes]) -> sparse.csr_array:
    if not blocks:
        return sparse.csr_array((0, 0), dtype=complex)
    return sparse.csr_array(sparse.block_diag(blocks))
