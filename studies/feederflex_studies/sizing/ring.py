"""Batteries over a window that moves, while each of its hours stays where it is in the model.

Hour `h` of the span has slot `h mod hours`. When the window moves on, only the slots of the hours
that it has left get new data, so the last basis is still right for all the others.
"""

from collections.abc import Sequence

import numpy as np

from feederflex_coordinator.opf.expression import Variables
from feederflex_coordinator.opf.model import Model
from feederflex_coordinator.opf.storage import Cycling
from feederflex_physics.arrays import Floats, Integers
from feederflex_physics.battery import Battery


class RingStorage(Cycling):
    """Each slot passes its energy on to the next, round the ring. Arrays are `(slots, batteries)`.

    The ring is cut where the window ends: that slot's energy is `_left`, and not `_passed`, and the
    next slot gets its own as `_given`.
    """

    def __init__(self, model: Model, batteries: Sequence[Battery], hours: int) -> None:
        super().__init__(model, batteries, np.ones(hours))
        shape = self.power_kw.shape
        self._passed, self._left = model.variables(shape), model.variables(shape)
        self._given = model.parameter(shape)
        self.before_kwh = self._passed[np.arange(hours) - 1] + self._given
        self.energy_kwh = self._passed + self._left
        self.balance_rows = self._balance()

    def cut(self, slots: Integers) -> None:
        """`slots` are those of the window's hours, in order."""
        self.start_kwh = Variables(self._given.columns[slots[0]])
        columns = self._passed.columns.copy()
        columns[slots[-1]] = self._left.columns[slots[-1]]
        self.stored_kwh = Variables(columns)

    def hold(self, start_kwh: Floats, floor_kwh: Floats, ceiling_kwh: Floats) -> None:
        for block in (self._passed, self._left, self._given):
            self._model.set(block, 0)
        self._model.set(self.start_kwh, start_kwh)
        self._model.bound(self.stored_kwh, floor_kwh, ceiling_kwh)
