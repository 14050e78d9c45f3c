"""Arrays of affine expressions, which broadcast and index like numpy arrays."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from feederflex_physics.arrays import Floats, Integers

# Column 0 of every model is fixed at 1, so a constant is a coefficient like any other.
ONE = 0


class Expression:
    """`matrix @ x`, reshaped to `shape`. The matrix may be narrower than the model has grown."""

    __array_ufunc__ = None  # makes `array * expression` call `__rmul__`

    def __init__(self, matrix: sparse.csr_array, shape: tuple[int, ...]) -> None:
        self.matrix = matrix
        self.shape = shape

    @property
    def size(self) -> int:
        return self.matrix.shape[0]

    def widened(self, columns: int) -> sparse.csr_array:
        parts = self.matrix.data, self.matrix.indices, self.matrix.indptr
        return sparse.csr_array(parts, shape=(self.size, columns))

    def value(self, x: Floats) -> Floats:
        return np.asarray(self.matrix @ x[: self.matrix.shape[1]]).reshape(self.shape)

    def __getitem__(self, key: Any) -> "Expression":
        return self._take(self._positions()[key])

    def __add__(self, other: "Operand") -> "Expression":
        other = as_expression(other)
        shape = np.broadcast_shapes(self.shape, other.shape)
        columns = max(self.matrix.shape[1], other.matrix.shape[1])
        left, right = (term.broadcast(shape).widened(columns) for term in (self, other))
        return Expression(sparse.csr_array(left + right), shape)

    def __mul__(self, factor: ArrayLike) -> "Expression":
        shape = np.broadcast_shapes(self.shape, np.shape(factor))
        scale = sparse.diags_array(np.broadcast_to(np.asarray(factor, dtype=float), shape).ravel())
        return Expression(sparse.csr_array(scale @ self.broadcast(shape).matrix), shape)

    def __matmul__(self, right: Floats | sparse.csr_array) -> "Expression":
        """The product along the last axis with a constant `(n, m)` matrix."""
        leading = sparse.eye_array(int(np.prod(self.shape[:-1])))
        product = sparse.kron(leading, sparse.csr_array(right).T, format="csr") @ self.matrix
        return Expression(sparse.csr_array(product), (*self.shape[:-1], right.shape[1]))

    def __neg__(self) -> "Expression":
        return self * -1.0

    def __sub__(self, other: "Operand") -> "Expression":
        return self + -as_expression(other)

    def __rsub__(self, other: ArrayLike) -> "Expression":
        return -self + other

    def __truediv__(self, divisor: ArrayLike) -> "Expression":
        return self * (1 / np.asarray(divisor, dtype=float))

    __radd__ = __add__
    __rmul__ = __mul__

    def sum(self, axis: int | None = None) -> "Expression":
        positions = self._positions()
        groups = positions.ravel() if axis is None else np.moveaxis(positions, axis, -1)
        shape, each = groups.shape[:-1], groups.shape[-1]
        starts = each * np.arange(int(np.prod(shape)) + 1)
        adder = sparse.csr_array(
            (np.ones(self.size), groups.ravel(), starts), shape=(len(starts) - 1, self.size)
        )
        return Expression(sparse.csr_array(adder @ self.matrix), shape)

    def broadcast(self, shape: tuple[int, ...]) -> "Expression":
        return (
            self if shape == self.shape else self._take(np.broadcast_to(self._positions(), shape))
        )

    def _positions(self) -> Integers:
        return np.arange(self.size).reshape(self.shape)

    def _take(self, positions: Integers) -> "Expression":
        return Expression(self.matrix[np.ravel(positions)], np.shape(positions))


Operand = Expression | ArrayLike


class Variables(Expression):
    """A block of a model's columns."""

    def __init__(self, columns: Integers) -> None:
        parts = np.ones(columns.size), columns.ravel(), np.arange(columns.size + 1)
        width = int(columns.max(initial=ONE)) + 1
        super().__init__(sparse.csr_array(parts, shape=(columns.size, width)), columns.shape)
        self.columns = columns

    def value(self, x: Floats) -> Floats:
        return np.asarray(x[self.columns])


def as_expression(value: Operand) -> Expression:
    if isinstance(value, Expression):
        return value
    constant = np.asarray(value, dtype=float)
    return Expression(sparse.csr_array(constant.reshape(-1, 1)), constant.shape)


def concatenate(parts: list[Expression], axis: int = 0) -> Expression:
    columns = max(part.matrix.shape[1] for part in parts)
    stacked = sparse.csr_array(sparse.vstack([part.widened(columns) for part in parts]))
    starts = np.cumsum([0, *(part.size for part in parts)])
    own = [
        start + np.arange(part.size).reshape(part.shape)
        for start, part in zip(starts, parts, strict=False)
    ]
    positions = np.concatenate(own, axis=axis)
    return Expression(stacked[positions.ravel()], positions.shape)
