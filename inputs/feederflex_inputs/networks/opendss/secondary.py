"""What kind of supply a winding gives, from the voltages of its conductors at no load.

Node numbers do not tell: a service cable may renumber them, a bank of single-phase transformers
may make a wye or a delta, and the neutral may be earth, a node of its own, or absent.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Self

import numpy as np

from feederflex_inputs.networks.opendss.element import is_earth, number_of
from feederflex_physics.network import TO_SEQUENCE

_ROOT_3 = 3**0.5
# Voltages between two conductors, over that of a phase or leg to neutral.
_SPANS = (1.0, _ROOT_3, 2.0)
# How far a voltage base may be from the winding's voltage, and still be its base, or plainly so.
_FITS, _SAME = 0.2, 0.01


@dataclass(frozen=True)
class Secondary:
    """`phases_v` holds each phase or leg to earth, and `centre_v` the neutral or the star point.

    `unloaded_v` and `rated_v` are to that centre. On a delta with a high leg they are the others'.
    """

    phases_v: Mapping[int, complex]
    centre_v: complex
    has_neutral: bool
    split_phase: bool
    unloaded_v: float
    rated_v: float

    @classmethod
    def of(cls, node_v: Mapping[str, complex], rated_kv: float, is_bank: bool) -> Self:
        """From the windings' nodes in order, of which the first two are `rated_kv` apart."""
        neutral = _neutral(node_v)
        centre_v = node_v[neutral] if neutral else sum(node_v.values()) / len(node_v)
        live = [node for node in node_v if node != neutral][:3]
        live = sorted(live, key=number_of) if is_bank else live
        volts = [node_v[node] for node in live]
        unloaded_v = min(abs(each - centre_v) for each in volts)
        split = len(volts) == 2 and abs(volts[0] - volts[1]) > 1.9 * unloaded_v
        labels = list(range(len(live)))
        if len(live) == 3 and is_bank and np.abs(TO_SEQUENCE @ volts)[1:].argmax():
            labels = [0, 2, 1]
        elif len(live) < 3 and not split and all(number_of(node) <= 3 for node in live):
            labels = [number_of(node) - 1 for node in live]
        first_v, second_v, *_ = node_v.values()
        rated_v = 1000 * rated_kv / _span(abs(first_v - second_v), unloaded_v)
        phases_v = dict(zip(labels, volts, strict=True))
        return cls(phases_v, centre_v, bool(neutral), split, unloaded_v, rated_v)

    def phase_at(self, volts: complex) -> int | None:
        """`None` for a neutral, and for a conductor that is dead."""
        known: dict[int | None, complex] = {None: self.centre_v}
        known |= self.phases_v.items()
        return min(known, key=lambda phase: abs(known[phase] - volts))

    def port_between(self, first: int, second: int) -> tuple[int, int, int]:
        """The port between two phases, and those phases in the port's order."""
        if self.split_phase:
            return 2, 0, 1
        return (first, first, second) if (first + 1) % 3 == second else (second, second, first)

    def span(self, phase: int, other: int | None = None) -> float:
        back_v = self.centre_v if other is None else self.phases_v[other]
        return _span(abs(self.phases_v[phase] - back_v), self.unloaded_v)

    def fits(self, volts: float) -> bool:
        return abs(volts / self.unloaded_v - 1) < _FITS

    def base_among(self, bases_kv: Sequence[float]) -> float | None:
        """To neutral, from a script's voltage bases, as OpenDSS chooses among them.

        Scripts state a centre-tapped winding's as 0.208, 0.24 or 0.12, all for 120 V.
        """
        is_wye = [self.span(phase) for phase in self.phases_v] == [1, 1, 1]
        own_v = self.unloaded_v if is_wye else self.rated_v
        stated = [1000 * kv / _ROOT_3 for kv in bases_kv]
        if not is_wye and not any(abs(1 - own_v / volts) < _SAME for volts in stated if volts):
            stated += [1000 * kv / span for kv in bases_kv for span in (1, 2)]
        return min(filter(self.fits, stated), key=lambda v: abs(1 - own_v / v), default=None)


def _span(volts: float, to_neutral_v: float) -> float:
    return min(_SPANS, key=lambda span: abs(span * to_neutral_v - volts))


def _neutral(node_v: Mapping[str, complex]) -> str | None:
    """The earthed conductor, or the one amid the others. A delta has none, nor a floating pair."""
    if earthed := list(filter(is_earth, node_v)):
        return earthed[0]
    apart_v = [abs(first - second) for first, second in combinations(node_v.values(), 2)]
    if len(node_v) == 2:
        lowest = min(node_v, key=lambda node: abs(node_v[node]))
        return lowest if abs(node_v[lowest]) < apart_v[0] / 4 else None
    if len(node_v) == 3 and min(apart_v) > 0.8 * max(apart_v):
        return None
    centre_v = sum(node_v.values()) / len(node_v)
    return min(node_v, key=lambda node: abs(node_v[node] - centre_v))
