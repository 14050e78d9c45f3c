"""Corrects the coordinator's model from the meters, as their data arrive.

It works on changes from one step to the next, in which the slow supply drops out:

    Δv = R Δp + X Δq + noise

With a model, that gives the phase of each single-phase home and a factor on the lines' impedance.
Without one, it gives `R` and `X` themselves.
"""

from collections import deque
from dataclasses import replace

import numpy as np

from feederflex_coordinator.feeder import Feeder
from feederflex_coordinator.state.calibration import Calibration
from feederflex_coordinator.state.regression import Changes, Regression
from feederflex_coordinator.state.snapshot import Snapshot
from feederflex_physics.arrays import Complexes, Floats
from feederflex_physics.network import PHASES
from feederflex_protocols.journal import Journal

_KEPT_CHANGES = 1500
# A fit is made when the data have grown by half, within these numbers of new changes.
_LEAST_NEWS, _MOST_NEWS = 2, 120
_LEAST_CHANGE_KVA = 0.3  # over all metered ports, or the step teaches nothing


class Learner:
    """`feeder` is the best model so far."""

    def __init__(self, feeder: Feeder, journal: Journal) -> None:
        self._journal, self._on_file = journal, feeder.network
        self._method = Calibration(feeder) if feeder.has_model else Regression(feeder)
        self.feeder = replace(feeder, network=self._method.network)
        self._changes: deque[tuple[Floats, Complexes]] = deque(maxlen=_KEPT_CHANGES)
        self._last: tuple[Floats, Complexes] | None = None
        self._news = 0

    def observe(self, now_s: float, snapshot: Snapshot, power_kva: Complexes) -> bool:
        """Returns whether the model has changed. `power_kva` has priors for the silent homes."""
        voltage_pu = np.where(snapshot.metered, snapshot.voltage_pu, np.nan)
        last, self._last = self._last, (voltage_pu, self._by_head(snapshot, power_kva))
        if last is None:
            return False
        more_pu, more_kva = voltage_pu - last[0], self._last[1] - last[1]
        if np.linalg.norm(more_kva[~np.isnan(more_pu)]) < _LEAST_CHANGE_KVA:
            return False
        self._changes.append((more_pu, more_kva))
        self._news += 1
        if self._news < min(max(len(self._changes) / 3, _LEAST_NEWS), _MOST_NEWS):
            return False
        self._news = 0
        detail = self._method.fit(Changes.of(*map(np.array, zip(*self._changes, strict=True))))
        before, after = self.feeder.network, self._method.network
        if after is before:
            return False
        if detail:
            self._journal.note(now_s, "model.corrected", detail=detail)
        for port in np.flatnonzero(after.port_phase != before.port_phase):
            found, on_file = (PHASES[each.port_phase[port]] for each in (after, self._on_file))
            name = after.households[after.port_household[port]]
            kind = "model.phase-confirmed" if found == on_file else "model.wrong-phase"
            detail = f"its meter fits phase {found}, and {on_file} is on file"
            self._journal.note(now_s, kind, name, detail)
        self.feeder = replace(self.feeder, network=after)
        return True

    def _by_head(self, snapshot: Snapshot, power_kva: Complexes) -> Complexes:
        """What the head meter shows beyond the total is shared among each phase's silent homes."""
        if (head := snapshot.head) is None or snapshot.heard.all():
            return power_kva
        on_phase = np.eye(len(PHASES))[self.feeder.network.port_phase]
        silent = on_phase * ~snapshot.heard[:, None]
        missing_kva = np.add(head.grid_kw, np.multiply(1j, head.grid_kvar)) - power_kva @ on_phase
        return np.asarray(power_kva + silent @ (missing_kva / silent.sum(axis=0).clip(1)))
