"""A lithium-ion pack, from the steady state of Chen and Rincón-Mora's cell (2006).

Power is at the pack's terminals, and positive when it discharges.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from feederflex_physics.arrays import Floats

CELL_AH = 0.86
# The resistance soars below this state of charge.
LOWEST_SOC = 0.1
# About three times its capacity an hour. The cell can give 16 W at `LOWEST_SOC`.
MOST_CELL_W = 10.0
_FIT_POINTS = 21


def open_circuit_v(soc: ArrayLike) -> Floats:
    s = np.asarray(soc, dtype=float)
    return np.asarray(3.685 - 1.031 * np.exp(-35 * s) + s * (0.2156 + s * (-0.1178 + 0.3201 * s)))


def resistance_ohm(soc: ArrayLike) -> Floats:
    s = np.asarray(soc, dtype=float)
    fading = 0.1562 * np.exp(-24.37 * s) + 0.3208 * np.exp(-29.14 * s) + 6.603 * np.exp(-155.2 * s)
    return 0.17099 + fading


@dataclass(frozen=True)
class Pack:
    """Its cells are balanced, so only their number matters."""

    cells: int
    power_kw: float
    soc_min: float
    soc_max: float

    def stored_kwh(self, soc: ArrayLike) -> Floats:
        """The state of charge counts charge, so energy is the integral of the voltage over it."""
        s = np.asarray(soc, dtype=float)
        polynomial = s * (3.685 + s * (0.2156 / 2 + s * (-0.1178 / 3 + 0.3201 / 4 * s)))
        return np.asarray(self._kwh_per_v * (polynomial + 1.031 / 35 * np.expm1(-35 * s)))

    def loss_kw(self, soc: ArrayLike, power_kw: ArrayLike) -> Floats:
        """`R i²`, where the cell's current is the lesser root of `p = (Voc - R i) i`."""
        volts, ohms = open_circuit_v(soc), resistance_ohm(soc)
        watts = 1000 * np.asarray(power_kw, dtype=float) / self.cells
        amps = 2 * watts / (volts + np.sqrt(volts**2 - 4 * ohms * watts))
        return np.asarray(self.cells * ohms * amps**2 / 1000)

    def efficiency(self, soc: ArrayLike, power_kw: ArrayLike) -> Floats:
        """Energy stored over energy taken when charging, or given over drawn when discharging."""
        power = np.asarray(power_kw, dtype=float)
        share = self.loss_kw(soc, power) / np.maximum(np.abs(power), 1e-12)
        return np.asarray(np.where(power < 0, 1 - share, 1 / (1 + share)))

    def fitted_efficiency(self, soc: ArrayLike, power_kw: ArrayLike) -> Floats:
        """`efficiency` from a second-order polynomial for each direction, at most 1."""
        power = np.asarray(power_kw, dtype=float)
        both = _terms(soc, np.abs(power) / self.power_kw) @ self._polynomials
        return np.asarray(np.where(power < 0, both[..., 0], both[..., 1]).clip(max=1))

    def run(self, soc: float, power_kw: float, hours: float) -> tuple[float, float]:
        """The state of charge after `hours`, and the loss in kW, taken half-way there."""
        start_kwh, after = self.stored_kwh(soc), soc
        for _ in range(20):
            loss_kw = float(self.loss_kw((soc + after) / 2, power_kw))
            excess_kwh = self.stored_kwh(after) - start_kwh + (power_kw + loss_kw) * hours
            if abs(excess_kwh) < 1e-12:
                break
            after -= float(excess_kwh / (self._kwh_per_v * open_circuit_v(after)))
        return after, loss_kw

    def power_range_kw(self, soc: float, hours: float) -> tuple[float, float]:
        """The most that it can take (negative) and give for `hours`, and stay in its range."""
        ends = np.array([max(soc, self.soc_max), min(soc, self.soc_min)])
        volts, ohms = open_circuit_v((soc + ends) / 2), resistance_ohm((soc + ends) / 2)
        watts = 1000 * (self.stored_kwh(soc) - self.stored_kwh(ends)) / hours / self.cells
        amps = np.minimum(watts / volts, volts / ohms / 2)  # beyond that, power falls again
        low_kw, high_kw = (self.cells * (volts - ohms * amps) * amps / 1000).tolist()
        return max(low_kw, -self.power_kw), min(high_kw, self.power_kw)

    @property
    def _kwh_per_v(self) -> float:
        return self.cells * CELL_AH / 1000

    @cached_property
    def _polynomials(self) -> Floats:
        """`(terms, 2)` for charging and discharging, by least squares over the working range."""
        socs = np.linspace(self.soc_min, self.soc_max, _FIT_POINTS)
        soc, share = (each.ravel() for each in np.meshgrid(socs, np.linspace(0, 1, _FIT_POINTS)))
        exact = self.efficiency(soc[:, None], share[:, None] * [-self.power_kw, self.power_kw])
        return np.asarray(np.linalg.lstsq(_terms(soc, share), exact)[0])


def _terms(soc: ArrayLike, share: Floats) -> Floats:
    s, p = np.broadcast_arrays(np.asarray(soc, dtype=float), share)
    return np.stack([np.ones_like(s), s, s * s, p, p * p, s * p], axis=-1)
