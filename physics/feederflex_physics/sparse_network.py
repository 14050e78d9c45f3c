"""The form of a large network: each quantity is a few weights on the nodes' voltages.

One solve with the factors of the admittance matrix gives those voltages. A feeder is nearly a
tree, so the cost grows in step with the homes, where a dense matrix's grows with their square.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU

from feederflex_physics.arrays import Complexes, Floats
from feederflex_physics.circuit import factorise

# Cases that are solved together. This bounds the memory that the nodes' voltages take.
_BLOCK = 128


def _times(matrix: sparse.csr_array, values: Complexes) -> Complexes:
    return np.asarray(matrix @ values)


@dataclass(eq=False)
class NodeEquations:
    """`admittance @ change_v = injection_a @ current`, with the supply's admittance included."""

    admittance: sparse.csr_array
    injection_a: sparse.csr_array

    def __post_init__(self) -> None:
        self._last: tuple[Complexes, Complexes] = (np.empty(0, complex), np.empty(0, complex))

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process gets the matrices, since factors cannot be sent."""
        return NodeEquations, (self.admittance, self.injection_a)

    @cached_property
    def _factors(self) -> "SuperLU[np.complex128]":
        return factorise(self.admittance)

    def change_v(self, current: Complexes) -> Complexes:
        """`(nodes,)`, for one case `(ports,)`."""
        return self._factors.solve(_times(self.injection_a, current))

    def changes_v(self, current: Complexes) -> Iterator[Complexes]:
        """`(nodes, cases)` for each block of the cases `(..., ports)`.

        Loading, losses and unbalance are asked for in turn at the same currents, and share a solve.
        """
        cases = current.reshape(-1, current.shape[-1])
        for first in range(0, max(len(cases), 1), _BLOCK):
            block, (known, change_v) = cases[first : first + _BLOCK], self._last
            if not np.array_equal(block, known):
                change_v = np.ascontiguousarray(self.change_v(block.T))
                self._last = block.copy(), change_v
            yield change_v

    def unit_changes_v(self) -> Iterator[tuple[slice, Complexes]]:
        """Blocks of the ports, each with `(nodes, block)` for a unit current at each of them."""
        for first in range(0, self.injection_a.shape[1], _BLOCK):
            ports = slice(first, first + _BLOCK)
            yield ports, self._factors.solve(self.injection_a[:, ports].toarray())


@dataclass(frozen=True)
class SparseAffine:
    """Voltages or currents `(rows,)`, as `offset + weights @ change_v`."""

    offset: Complexes
    weights: sparse.csr_array
    equations: NodeEquations

    @cached_property
    def matrix(self) -> Complexes:
        return np.hstack(
            [_times(self.weights, each) for _, each in self.equations.unit_changes_v()]
        )

    def at(self, current: Complexes) -> Complexes:
        if current.ndim == 1:
            return self.offset + _times(self.weights, self.equations.change_v(current))
        rows = np.hstack([_times(self.weights, each) for each in self.equations.changes_v(current)])
        values: Complexes = np.add(rows.T, self.offset, order="C")
        return values.reshape(*current.shape[:-1], len(rows))

    def diagonal(self) -> Complexes:
        blocks = self.equations.unit_changes_v()
        return np.concatenate([(self.weights[ports] @ each).diagonal() for ports, each in blocks])


@dataclass(frozen=True)
class SparseLosses:
    """The losses, as `vᴴ G v` in the nodes' voltages, `v = unloaded_v + change_v`.

    `G` is the Hermitian part of the admittance of the lines and the transformer.
    """

    unloaded_v: Complexes
    conductance_kw: sparse.csr_array
    equations: NodeEquations

    @cached_property
    def form_kw(self) -> Complexes:
        changes_v = [each for _, each in self.equations.unit_changes_v()]
        node_v = np.column_stack([self.unloaded_v, *changes_v])
        form_kw = node_v.conj().T @ (self.conductance_kw @ node_v)
        return np.ascontiguousarray((form_kw + form_kw.conj().T) / 2)

    def kw(self, current: Complexes) -> Floats:
        blocks = (self.unloaded_v[:, None] + each for each in self.equations.changes_v(current))
        loss_kw = [np.vecdot(v.T, _times(self.conductance_kw, v).T).real for v in blocks]
        return np.concatenate(loss_kw).reshape(current.shape[:-1])
