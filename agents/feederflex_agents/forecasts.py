"""Forecasts of a home's load and available PV."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from feederflex_agents.household import ForecastName
from feederflex_physics.arrays import Floats
from feederflex_physics.profile import Profile
from feederflex_physics.wall_clock import DAY_S, HOUR_S

# Forecasts that read the future. They exist only in simulation, and results say when one was used.
USES_FUTURE: frozenset[ForecastName] = frozenset({"hourly-mean", "perfect"})
_FINEST_STEP_S = 300  # keeps a day's plan within 300 intervals
_PERSISTENCE_STEP_S = 1800  # finer than this, yesterday is mostly noise


class Outlook(NamedTuple):
    """Mean power in each of a run of intervals."""

    load_kw: Floats
    pv_kw: Floats


@dataclass(frozen=True)
class Recording:
    """A home's true load and PV: the past for `persistence`, and the future for the others."""

    load_kw: Profile
    pv_kw: Profile


class Forecaster(Protocol):
    step_s: float

    def record(self, now_s: float, load_kw: float, pv_kw: float) -> None: ...

    def predict(self, edges_s: Floats) -> Outlook | None:
        """Means between the edges, or `None` while there is too little to go on."""

    def save(self) -> Any:
        """What it has learnt, as plain values."""

    def restore(self, saved: Any) -> None: ...


class Foresight:
    """The true future, averaged over steps of `step_s`."""

    def __init__(self, future: Recording, step_s: float) -> None:
        self._future = future
        self.step_s = step_s

    def record(self, now_s: float, load_kw: float, pv_kw: float) -> None:
        pass

    def predict(self, edges_s: Floats) -> Outlook:
        return Outlook(self._future.load_kw.means(edges_s), self._future.pv_kw.means(edges_s))

    def save(self) -> None:
        pass

    def restore(self, saved: Any) -> None:
        pass


class Persistence:
    """Each half hour will be as it was when last seen. It needs to have seen a whole day."""

    def __init__(self, step_s: float) -> None:
        self.step_s = float(max(_PERSISTENCE_STEP_S, step_s))
        slots = round(DAY_S / self.step_s)
        self._means_kw = np.full((2, slots), np.nan)
        self._slot = -1
        self._samples: list[tuple[float, float]] = []

    def record(self, now_s: float, load_kw: float, pv_kw: float) -> None:
        slot = int(now_s // self.step_s)
        if slot != self._slot:
            if self._samples:
                self._means_kw[:, self._slot % self._means_kw.shape[1]] = np.mean(self._samples, 0)
            self._slot = slot
            self._samples.clear()
        self._samples.append((load_kw, pv_kw))

    def predict(self, edges_s: Floats) -> Outlook | None:
        if np.isnan(self._means_kw).any():
            return None
        first, last = int(edges_s[0] // self.step_s), int(edges_s[-1] // self.step_s)
        load, pv = self._means_kw.take(np.arange(first, last + 1), axis=1, mode="wrap")
        start_s = first * self.step_s
        return Outlook(*(Profile(start_s, self.step_s, kw).means(edges_s) for kw in (load, pv)))

    def save(self) -> Any:
        return self._means_kw.tolist(), self._slot, tuple(self._samples)

    def restore(self, saved: Any) -> None:
        if np.shape(saved[0]) == self._means_kw.shape:  # unless the step has been changed
            self._means_kw, self._slot, self._samples = np.array(saved[0]), saved[1], [*saved[2]]


def make_forecaster(name: ForecastName, step_s: float, known: Recording | None) -> Forecaster:
    """`known` is the future, or for `persistence` the meter's history, if there is any."""
    if name == "persistence":
        forecaster = Persistence(step_s)
        if known is not None:
            edges_s = np.arange(known.load_kw.start_s, known.load_kw.end_s + 1, step_s)
            past = Foresight(known, step_s).predict(edges_s)
            for sample in zip(edges_s[:-1].tolist(), *past, strict=True):
                forecaster.record(*sample)
        return forecaster
    if known is None:
        raise ValueError(f"the forecast {name!r} reads the future, so it needs a simulation")
    finest_s = max(_FINEST_STEP_S, min(known.load_kw.step_s, known.pv_kw.step_s))
    return Foresight(known, max(step_s, HOUR_S if name == "hourly-mean" else finest_s))
