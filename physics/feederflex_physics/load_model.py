"""Loads whose power depends on their voltage."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from feederflex_physics.arrays import Complexes, Floats, Integers

_CUTOFF_SLOPE = 500  # per pu, as in OpenDSS


class Term(NamedTuple):
    """`share · v^exponent` within the model's band. Outside, it starts from `v^edge_exponent`.

    Above the band it is then an impedance. Below, its current falls in a straight line to that of
    the rated impedance at `impedance_pu`, or it is an impedance at once if it is not `tapered`.
    """

    share: float
    exponent: float
    edge_exponent: float
    tapered: bool = True


def zip_terms(impedance: float, current: float, power: float) -> tuple[Term, ...]:
    shares = (impedance, 2), (current, 1), (power, 0)
    return tuple(Term(share, exponent, exponent) for share, exponent in shares if share)


@dataclass(frozen=True)
class LoadModel:
    """Each sum of terms is a factor on the rated power. Voltages are in per unit of `rated_v`.

    The band and what lies beyond it are OpenDSS's. The load switches off at `cutoff_pu`.
    """

    rated_v: float
    active: tuple[Term, ...]
    reactive: tuple[Term, ...]
    band_pu: tuple[float, float] = (0.0, np.inf)
    impedance_pu: float = 0.0
    cutoff_pu: float = 0.0

    def factors(self, voltage_v: Floats) -> Floats:
        """`(2, ...)`, on kW and on kvar."""
        v = voltage_v / self.rated_v
        found = [
            sum((self._term(t, v) for t in terms), 0 * v) for terms in (self.active, self.reactive)
        ]
        on = (1 + np.tanh(_CUTOFF_SLOPE * (v - self.cutoff_pu))) / 2 if self.cutoff_pu else 1.0
        return np.where(v <= self.impedance_pu, v**2, np.multiply(found, on))

    def _term(self, term: Term, v: Floats) -> Floats:
        (low, high), floor = self.band_pu, self.impedance_pu
        value = v**term.exponent
        if v.max() > high:
            value = np.where(v > high, high**term.edge_exponent * (v / high) ** 2, value)
        if v.min() <= low > floor:
            edge_current = low ** (term.edge_exponent - 1)
            tapered = np.interp(v, [floor, low], [floor, edge_current])
            value = np.where(
                v <= low, v * (tapered if term.tapered else edge_current * v / low), value
            )
        return np.asarray(term.share * value)


class PortLoads:
    """The models of a network's loads, with `None` at each port whose power is constant."""

    def __init__(self, models: Sequence[LoadModel | None], base_v: Sequence[float]) -> None:
        self._base_v, ports = np.array(base_v), dict[LoadModel, list[int]]()
        for port, model in enumerate(models):
            if model:
                ports.setdefault(model, []).append(port)
        self._groups: list[tuple[LoadModel, Integers]] = [
            (m, np.array(p)) for m, p in ports.items()
        ]

    def excess_kva(self, rated_kva: Complexes, voltage_pu: Complexes) -> Complexes:
        """What they draw beyond their rated power. All three are `(ports,)`."""
        voltage_v, more = np.abs(voltage_pu) * self._base_v, np.zeros((2, len(rated_kva)))
        for model, ports in self._groups:
            more[:, ports] = model.factors(voltage_v[ports]) - 1
        return np.asarray(rated_kva.real * more[0] + 1j * rated_kva.imag * more[1])
