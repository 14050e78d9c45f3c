"""A link that loses, delays and repeats messages, the same way for the same seed."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from heapq import heappop, heappush
from itertools import count
from random import Random
from typing import Generic, TypeVar

T = TypeVar("T")


@dataclass(frozen=True)
class Outage:
    """From `start_s` until just before `end_s`."""

    start_s: float
    end_s: float
    households: tuple[str, ...] = ()


def is_out(outages: Iterable[Outage], now_s: float, household: str | None = None) -> bool:
    return any(
        each.start_s <= now_s < each.end_s and (household is None or household in each.households)
        for each in outages
    )


@dataclass(frozen=True)
class LinkFaults:
    """A delay is `delay_s`, plus up to `jitter_s` at random."""

    seed: int
    loss: float = 0.0
    delay_s: float = 0.0
    jitter_s: float = 0.0
    duplication: float = 0.0
    partitions: tuple[Outage, ...] = ()


class Impairment(Generic[T]):
    """One direction. Each home has its own random numbers, so homes may come in any order."""

    def __init__(self, faults: LinkFaults, direction: str) -> None:
        self._faults, self._direction = faults, direction
        self._randoms: dict[str, Random] = {}
        self._under_way: list[tuple[float, int, T]] = []
        self._numbers = count()

    @property
    def next_arrival_s(self) -> float:
        return self._under_way[0][0] if self._under_way else math.inf

    def put(self, now_s: float, household: str, message: T, sent_s: float) -> None:
        """Partitions go by `now_s`. Arrivals count from `sent_s`, on a clock that is never set."""
        for delay_s in self.delays_s(now_s, household):
            heappush(self._under_way, (sent_s + delay_s, next(self._numbers), message))

    def take(self, before_s: float) -> list[T]:
        """In their order of arrival, so jitter can swap them."""
        arrived = []
        while self.next_arrival_s < before_s:
            arrived.append(heappop(self._under_way)[2])
        return arrived

    def delays_s(self, now_s: float, household: str) -> list[float]:
        """When each copy of a message arrives. A lost message has none."""
        faults = self._faults
        if household not in self._randoms:
            self._randoms[household] = Random(f"{faults.seed} {self._direction} {household}")
        draw = self._randoms[household].random
        if is_out(faults.partitions, now_s, household) or draw() < faults.loss:
            return []
        copies = 1 + (draw() < faults.duplication)
        return [faults.delay_s + faults.jitter_s * draw() for _ in range(copies)]
