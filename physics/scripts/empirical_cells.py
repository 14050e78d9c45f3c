"""Stationary ageing rates from BLAST-Lite's fits to tests of large LFP and NMC cells.

Both fits add a power of time to a power of throughput. If `u` and `v` are the mean rates at which
calendar ageing alone and cycling alone would reach the end of life, their joint rate `r` solves

    (u / r)^p + (v / r)^q = 1

`u` and `v` add up over the hours of a duty, but `r` is not their sum: the exponents are below 1, so
the sum is too low. The map is the tangent plane of `r(u, v)` at the reference duty. `r` is concave
and scales with `(u, v)`, so that plane passes through the origin and is nowhere below `r`.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from duties import (
    END_OF_LIFE_FADE,
    REFERENCE,
    REFERENCE_DEPTH,
    TEMPERATURE_C,
    Duty,
    Floats,
    Leg,
    cell_c_rate,
)
from scipy.optimize import brentq

# The fits count current against the new cell's capacity, and a map against the present capacity.
MEAN_HEALTH = 1 - END_OF_LIFE_FADE / 2
CALENDAR, CYCLING = "qLoss_t", "qLoss_EFC"


class EmpiricalCell:
    def __init__(self, new_cell: Callable[[], Any]) -> None:
        self._new_cell = new_cell
        # A new cell's first step follows the power law exactly, so two of them give the exponent.
        day, two_days = ([Leg(hours, 0.5, 0.5)] for hours in (24.0, 48.0))
        self._time_exponent = math.log2(self._loss(two_days, CALENDAR) / self._loss(day, CALENDAR))
        up, down = Leg(1.0, 0.1, 0.9), Leg(1.0, 0.9, 0.1)
        self._cycle_exponent = math.log2(
            self._loss([up, down], CYCLING) / self._loss([up], CYCLING)
        )

    def fade_per_hour(self, c_rates: Floats, socs: Floats) -> Floats:
        """The map, `(c_rates, socs)`."""
        calendar_weight, cycling_weight = self._tangent(REFERENCE)
        calendar = np.array([self._calendar_rate(soc) for soc in socs])
        cycling = np.array([self._cycling_rate(cell_c_rate(c_rate)) for c_rate in c_rates])
        return calendar_weight * calendar + cycling_weight * cycling[:, None]

    def life_hours(self, duty: Duty) -> float:
        """Run the source model leg by leg to the end of life.

        Given a whole day at once it would average the C-rate over the idle hours too, although it
        was fitted to the rate while current flows.
        """
        if len(duty) == 1:  # at rest a life can be centuries, so take longer steps
            duty = (duty[0]._replace(hours=240.0),)
        cell = self._new_cell()
        while cell.outputs["q"][-1] > 1 - END_OF_LIFE_FADE:
            for leg in duty:
                _advance(cell, [leg])
        return 24 * float(cell.stressors["t_days"][-1])

    def _loss(self, legs: list[Leg], mechanism: str) -> float:
        cell = self._new_cell()
        _advance(cell, legs)
        return float(cell.states[mechanism][-1])

    def _mean_rate(self, leg: Leg, mechanism: str, exponent: float) -> float:
        life_hours = leg.hours * (END_OF_LIFE_FADE / self._loss([leg], mechanism)) ** (1 / exponent)
        return float(END_OF_LIFE_FADE / life_hours)

    def _calendar_rate(self, soc: float) -> float:
        return self._mean_rate(Leg(24.0, soc, soc), CALENDAR, self._time_exponent)

    def _cycling_rate(self, rate_in_cell: float) -> float:
        """A map cannot know a cycle's depth, so every cycle is given the reference depth."""
        if rate_in_cell == 0:
            return 0.0
        leg = Leg(REFERENCE_DEPTH / (MEAN_HEALTH * abs(rate_in_cell)), 0.0, REFERENCE_DEPTH)
        return self._mean_rate(leg, CYCLING, self._cycle_exponent)

    def _tangent(self, duty: Duty) -> tuple[float, float]:
        """The derivatives of `r` by `u` and by `v`."""
        hours = [leg.hours for leg in duty]
        calendar = [np.mean([self._calendar_rate(soc) for soc in leg.socs(40)]) for leg in duty]
        u = np.average(calendar, weights=hours)
        v = np.average([self._cycling_rate(leg.cell_c_rate) for leg in duty], weights=hours)
        p, q = self._time_exponent, self._cycle_exponent
        r = brentq(lambda r: (u / r) ** p + (v / r) ** q - 1, max(u, v), 100 * (u + v), xtol=1e-18)
        by_time, by_cycles = p * (u / r) ** p, q * (v / r) ** q
        return r / u * by_time / (by_time + by_cycles), r / v * by_cycles / (by_time + by_cycles)


def _advance(cell: Any, legs: list[Leg]) -> None:
    """Age the cell by one step of the source model, which spans `legs`."""
    knot_hours = np.cumsum([0.0, *(leg.hours for leg in legs)])
    # The model leaves the first interval out of its mean C-rate, so make that one negligible.
    hours = np.insert(np.linspace(0, knot_hours[-1], 21), 1, 1e-6)
    socs = np.interp(hours, knot_hours, [legs[0].soc_from, *(leg.soc_to for leg in legs)])
    cell.update_battery_state(3600 * hours, socs, np.full_like(hours, TEMPERATURE_C))
