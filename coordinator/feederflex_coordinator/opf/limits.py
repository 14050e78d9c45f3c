"""Soft limits on voltages, and on the currents in lines and the transformer.

A feeder has thousands of limits over a horizon, and only a few ever bind. So a row is stated only
once a solution violates it. That keeps the problem sparse on any network, radial or not.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy import sparse

from feederflex_coordinator.opf.expression import Expression
from feederflex_coordinator.opf.linear_network import Controls, LinearNetwork, NetworkState
from feederflex_coordinator.opf.model import Model, Outcome, Solution
from feederflex_physics.arrays import Booleans, Complexes, Floats, Integers

# Rows are in thousandths of a per unit, which puts their coefficients near those of kW.
MILLI = 1000.0
_TOLERANCE_MILLI = 1e-3
# A polygon of this many sides, inscribed in the circle of a rating, gives away at most 0.9 %.
CURRENT_SIDES = 24
_EVERY_PORT = slice(None)


class _LazyLimits(ABC):
    """For each case and key: `offset[case, key] + values[case] · slope[key] ≤ slack[case]`.

    The cases are the leading axes of `values`, flattened. A case's limits share one slack, so what
    is minimised is its worst violation. `penalty` is per thousandth.
    """

    def __init__(self, model: Model, values: Expression, penalty: float) -> None:
        self._model, self._values = model, values
        self._cases = int(np.prod(values.shape[:-1]))
        self.slack = model.variables(self._cases, lower=0, cost=penalty)
        self._stated = np.empty((3, 0), dtype=np.int64)  # case, key and row
        model.lazily(self._add_violated)

    def violated(self, solution: Solution) -> bool:
        return bool(solution[self.slack].max() > _TOLERANCE_MILLI)

    @abstractmethod
    def _worst(self, values: Floats) -> tuple[Floats, Integers]:
        """Each case's largest left-hand side, and its key."""

    @abstractmethod
    def _slopes(self, keys: Integers) -> Floats: ...

    @abstractmethod
    def _offsets(self, cases: Integers, keys: Integers) -> Floats: ...

    def _refresh(self) -> None:
        cases, keys, rows = self._stated
        self._model.bound_rows(rows, -np.inf, -self._offsets(cases, keys))

    def _add_violated(self, solution: Solution) -> bool:
        excess, keys = self._worst(solution[self._values].reshape(self._cases, -1))
        failing = np.flatnonzero(excess > solution[self.slack] + _TOLERANCE_MILLI)
        if not failing.size:
            return False
        # What binds in one case is likely to in the others that fail.
        pairs = {(case, key) for case in failing.tolist() for key in set(keys[failing].tolist())}
        pairs -= set(zip(*self._stated[:2].tolist(), strict=True))
        if not pairs:
            return False
        cases, keys = np.array(sorted(pairs)).T
        width = self._values.shape[-1]
        columns = (width * cases[:, None] + np.arange(width)).ravel()
        starts = width * np.arange(len(cases) + 1)
        weights = sparse.csr_array(
            (self._slopes(keys).ravel(), columns, starts), shape=(len(cases), self._values.size)
        )
        change = Expression(sparse.csr_array(weights @ self._values.matrix), (len(cases),))
        rows = self._model.constrain(change - self.slack[cases], upper=-self._offsets(cases, keys))
        self._stated = np.hstack([self._stated, [cases, keys, rows]])
        return True


class VoltageLimits(_LazyLimits):
    """`low ≤ expected + values @ per_value_pu ≤ high`. Keys are upper limits, then lower."""

    def __init__(
        self, model: Model, values: Expression, per_value_pu: Floats, penalty: float
    ) -> None:
        super().__init__(model, values, penalty)
        self._slope = MILLI * np.hstack([per_value_pu, -per_value_pu])

    def update(
        self,
        expected_pu: Floats,
        band_pu: tuple[Floats | float, Floats | float],
        watched: Booleans | bool = True,
    ) -> None:
        """Ports that are not `watched` have no limit."""
        outside = [expected_pu - band_pu[1], band_pu[0] - expected_pu]
        offset = np.concatenate(np.where(watched, outside, -np.inf), axis=-1)
        self._offset = MILLI * offset.reshape(self._cases, -1)
        self._refresh()

    def _worst(self, values: Floats) -> tuple[Floats, Integers]:
        excess = self._offset + values @ self._slope
        return excess.max(axis=1), excess.argmax(axis=1)

    def _slopes(self, keys: Integers) -> Floats:
        return self._slope.T[keys]

    def _offsets(self, cases: Integers, keys: Integers) -> Floats:
        return self._offset[cases, keys]


class CurrentLimits(_LazyLimits):
    """`|expected + values @ per_value| ≤ most` on complex currents, so reactive power counts.

    A key is a conductor and a side of the polygon.
    """

    _NORMALS = np.exp(-2j * np.pi * (np.arange(CURRENT_SIDES) + 0.5) / CURRENT_SIDES)

    def __init__(
        self, model: Model, values: Expression, per_value: Complexes, penalty: float
    ) -> None:
        super().__init__(model, values, penalty)
        self._per_value = MILLI * per_value

    def update(self, expected: Complexes, most: float) -> None:
        self._expected = MILLI * expected.reshape(self._cases, -1)
        self._reach = MILLI * most * np.cos(np.pi / CURRENT_SIDES)
        self._refresh()

    def _worst(self, values: Floats) -> tuple[Floats, Integers]:
        current = self._expected + values @ self._per_value
        if np.abs(current).max(initial=0) <= self._reach:
            return np.zeros(self._cases), np.zeros(self._cases, dtype=np.int64)
        sides = (
            np.floor(np.angle(current) / (2 * np.pi) * CURRENT_SIDES).astype(int) % CURRENT_SIDES
        )
        excess = (current * self._NORMALS[sides]).real - self._reach
        worst = excess.argmax(axis=1)
        return excess.max(axis=1), CURRENT_SIDES * worst + sides[np.arange(self._cases), worst]

    def _slopes(self, keys: Integers) -> Floats:
        conductors, sides = np.divmod(keys, CURRENT_SIDES)
        return np.asarray((self._per_value[:, conductors] * self._NORMALS[sides]).real.T)

    def _offsets(self, cases: Integers, keys: Integers) -> Floats:
        conductors, sides = np.divmod(keys, CURRENT_SIDES)
        return np.asarray(
            (self._expected[cases, conductors] * self._NORMALS[sides]).real - self._reach
        )


class NetworkLimits:
    """Voltage, line and transformer limits on a set of controls. `penalty` is per 0.001 pu.

    Only the voltages at `ports` are limited, and `update` is given only those.
    """

    def __init__(
        self,
        model: Model,
        linear: LinearNetwork,
        controls: Controls,
        penalty: float,
        ports: Integers | slice = _EVERY_PORT,
    ) -> None:
        per_value_pu, per_value = linear.change(controls.port_kva)
        self._voltages = VoltageLimits(model, controls.values, per_value_pu[:, ports], penalty)
        self._currents = CurrentLimits(model, controls.values, per_value, penalty / 10)
        self.slacks = self._voltages.slack, self._currents.slack

    def update(
        self, uncontrolled: NetworkState, band_pu: tuple[float, float], most_loading: float
    ) -> None:
        self._voltages.update(uncontrolled.voltage_pu, band_pu)
        self._currents.update(uncontrolled.loading, most_loading)

    def outcome(self, solution: Solution) -> Outcome:
        """The solution's, but `RELAXED` for an optimum that leaves a limit."""
        violated = self._voltages.violated(solution) or self._currents.violated(solution)
        relaxed = violated and solution.outcome is Outcome.OPTIMAL
        return Outcome.RELAXED if relaxed else solution.outcome
