"""Joins the admittance matrices of single elements into a `Circuit`."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from feederflex_physics.arrays import Booleans, Complexes, Floats, Integers
from feederflex_physics.circuit import Circuit, Connection, Node, Tap, selection


@dataclass(frozen=True)
class Branch:
    """`nodes` lists the conductors of each end in turn. An infinite rating is not watched."""

    name: str
    nodes: tuple[Node, ...]
    admittance: Complexes
    rating_a: Floats
    is_transformer: bool = False
    is_line: bool = False


@dataclass(frozen=True)
class Supply:
    """Three voltages to earth, behind an admittance."""

    nodes: tuple[int, ...]
    admittance: Complexes
    voltage_v: Complexes


@dataclass(frozen=True)
class Winding:
    """Where a transformer feeds the homes: its place among the branches, and its nodes there."""

    branch: int
    nodes: tuple[int, ...]
    neutral: Node = None


def assemble(
    size: int,
    branches: Sequence[Branch],
    supplies: Sequence[Supply],
    connections: Sequence[Connection] = (),
    head: Sequence[Winding] = (),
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
    first = np.searchsorted(owner, np.arange(len(branches)))
    rows = [first[w.branch] + branches[w.branch].nodes.index(n) for w in head for n in w.nodes]
    # Both ends count the same way, so that equal currents can be recognised.
    signs = [-1.0 if 2 * k >= len(b.nodes) else 1.0 for b in branches for k in range(len(b.nodes))]
    rating_a = np.concatenate([np.empty(0), *(branch.rating_a for branch in branches)])
    watched = np.flatnonzero(np.isfinite(rating_a))
    owners = [branches[k] for k in owner[watched]]
    lines = np.array([branch.is_line for branch in branches], dtype=bool)
    in_series = _series_part(blocks, np.bincount(owner)[owner] // 2 * np.array(signs), lines[owner])
    line_current = sparse.csr_array(in_series @ at_ends)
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
        head=Tap(
            tuple(node for winding in head for node in winding.nodes),
            -current[np.array(rows)],
            tuple(winding.neutral for winding in head for _ in winding.nodes),
        )
        if head
        else None,
        line_admittance=sparse.csr_array(at_ends.T @ line_current),
        line_current=sparse.csr_array(line_current.multiply(np.array(signs)[:, None]))[watched],
    )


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
