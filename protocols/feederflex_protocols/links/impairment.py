"""A link that loses, delays and repeats messages, the same way for the same seed."""

from collections.abc import Iterable
from dataclasses import dataclass
from random import Random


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


class Impairment:
    """One direction. Each home has its own random numbers, so homes may come in any order."""

    def __init__(self, faults: LinkFaults, direction: str) -> None:
        self._faults, self._direction = faults, direction
        self._randoms: dict[str, Random] = {}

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
