"""The running totals that every trial keeps, on a feeder or on an island."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import ClassVar, Generic, TypeVar

import numpy as np

from feederflex_physics.arrays import Floats
from feederflex_physics.wall_clock import HOUR_S
from feederflex_protocols.journal import Event
from feederflex_sims.results.block import Block
from feederflex_sims.results.limits import LimitClock
from feederflex_sims.scenario.setup import BaseSetup

S = TypeVar("S", bound=BaseSetup)


class Ledger(Generic[S]):
    """A subclass adds its own totals, and makes blocks of its plant's records."""

    # Totals of energy, by the column of power that they integrate.
    energies: ClassVar[Mapping[str, str]]

    def __init__(self, setup: S) -> None:
        self._setup = setup
        self._hours, self._minutes = setup.feeder.step_s / HOUR_S, setup.feeder.step_s / 60
        self.steps = 0
        self._homes: dict[str, Floats] = defaultdict(lambda: np.zeros(len(setup.homes)))
        self._limits = LimitClock(setup.feeder)

    def events(self, block: Block) -> Iterable[Event]:
        """The plant's own."""
        return ()

    def add(self, block: Block) -> None:
        for total, column in self.energies.items():
            self._homes[total] += block.homes[column].sum(axis=0) * self._hours
        self._homes["fallback_minutes"] += block.in_fallback.sum(axis=0) * self._minutes
        self._limits.add(block)
        self.steps += len(block.times_s)
