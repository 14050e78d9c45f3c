"""Counts the time outside the network's limits, step by step and on 10-minute means."""

import numpy as np

from feederflex_coordinator.feeder import Feeder
from feederflex_coordinator.site import Site
from feederflex_physics.arrays import Floats
from feederflex_sims.results.block import Block

MEAN_S = 600
_KINDS = ("overvoltage", "undervoltage", "overload")


class LimitClock:
    """Means are taken per phase and per conductor, over the clock's 10-minute windows (EN 50160).

    A window that the run covers only in part counts for the steps that it has.
    """

    def __init__(self, feeder: Feeder | Site) -> None:
        self._feeder = feeder
        self._ports = 0
        self._steps_outside = np.zeros(len(_KINDS))
        self._mean_steps_outside = np.zeros(len(_KINDS))
        self._mean_range_pu = (np.inf, -np.inf)
        # The last window may go on in the next block, so its steps are held back.
        self._open_times_s = np.empty(0)
        self._open_values = np.empty((0, 0))

    def add(self, block: Block) -> None:
        self._ports = block.voltage_pu.shape[1]
        values = np.hstack([block.voltage_pu, block.loading])
        self._steps_outside += self._outside(values).sum(axis=1)
        times_s = np.concatenate([self._open_times_s, block.times_s])
        values = np.vstack([*self._open_values, values])
        closed = int(np.searchsorted(times_s // MEAN_S, times_s[-1] // MEAN_S))
        self._mean_steps_outside, self._mean_range_pu = self._with(
            times_s[:closed], values[:closed]
        )
        self._open_times_s, self._open_values = times_s[closed:], values[closed:]

    def figures(self) -> dict[str, float]:
        mean_steps, (lowest_pu, highest_pu) = self._with(self._open_times_s, self._open_values)
        minutes = self._feeder.step_s / 60
        figures = {}
        for kind, steps, on_means in zip(_KINDS, self._steps_outside, mean_steps, strict=True):
            figures[f"{kind}_minutes"] = steps * minutes
            figures[f"{kind}_minutes_10min"] = on_means * minutes
        return figures | {"voltage_max_pu_10min": highest_pu, "voltage_min_pu_10min": lowest_pu}

    def _with(self, times_s: Floats, values: Floats) -> tuple[Floats, tuple[float, float]]:
        """The counts and the range of means so far, with these steps added."""
        if not len(times_s):
            return self._mean_steps_outside, self._mean_range_pu
        _, starts, steps = np.unique(times_s // MEAN_S, return_index=True, return_counts=True)
        means = np.add.reduceat(values, starts) / steps[:, None]
        voltage_pu = means[:, : self._ports]
        lowest_pu, highest_pu = self._mean_range_pu
        return (
            self._mean_steps_outside + self._outside(means) @ steps,
            (min(lowest_pu, voltage_pu.min()), max(highest_pu, voltage_pu.max())),
        )

    def _outside(self, values: Floats) -> Floats:
        """`(kinds, rows)`: 1 where any port or conductor of the row is outside."""
        voltage_pu, loading = np.hsplit(values, [self._ports])
        broken = (
            voltage_pu > self._feeder.voltage_max_pu,
            voltage_pu < self._feeder.voltage_min_pu,
            loading > 1,
        )
        return np.array([each.any(axis=1) for each in broken], dtype=float)
