"""Corrects the coordinator's model from the meters, as their data arrive.

It works on changes from one step to the next, in which the slow supply drops out:

    Δv = R Δp + X Δq + noise

With a model, that gives the phase of each single-phase home and a factor on the lines' impedance.
Without one, it gives `R` and `X` themselves.
"""

from collections import deque
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from feederflex_coordinator.feeder import Feeder
from feederflex_coordinator.state.calibration import Calibration
from feederflex_coordinator.state.changes import Changes
from feederflex_coordinator.state.regression import Regression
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
        self.changes: deque[tuple[Floats, Complexes, Complexes]] = deque(maxlen=_KEPT_CHANGES)
        self._last: tuple[Floats, Complexes, Complexes] | None = None
        self._news, self._resumed = 0, False

    def resume(self, changes: Iterable[tuple[Floats, Complexes, Complexes]]) -> None:
        """Take over an earlier learner's `changes`. They are fitted at the next step."""
        self.changes.extend(changes)
        self._resumed = bool(self.changes)

    def interrupt(self) -> None:
        """The change into the coming step is not the network's, so it is not learned from."""
        self._last = None

    def observe(self, now_s: float, snapshot: Snapshot, power_kva: Complexes) -> bool:
        """Returns whether the model has changed. `power_kva` has priors for the silent homes."""
        if self._resumed:
            return self._fit(now_s)
        voltage_pu = np.where(snapshot.metered, snapshot.voltage_pu, np.nan)
        if not snapshot.metered.any():
            return False
        # Voltage is linear in current, so each power is referred to the model's voltage at no load.
        unloaded_pu = np.abs(self._on_file.voltage_pu.offset)
        usual_pu = float(np.nanmean(voltage_pu))
        power_kva = power_kva * unloaded_pu / np.nan_to_num(voltage_pu, nan=usual_pu)
        head_kva = np.full(len(PHASES), np.nan, complex)
        if head := snapshot.head:
            metered_kva = np.add(head.grid_kw, np.multiply(1j, head.grid_kvar))
            referred = unloaded_pu.mean() / np.array(head.voltage_pu)
            head_kva[list(self._on_file.head_phases)] = metered_kva * referred
        last, self._last = self._last, (voltage_pu, power_kva, head_kva)
        if last is None:
            return False
        more_pu, more_kva = voltage_pu - last[0], power_kva - last[1]
        if np.linalg.norm(more_kva[~np.isnan(more_pu)]) < _LEAST_CHANGE_KVA:
            return False
        self.changes.append((more_pu, more_kva, head_kva - last[2]))
        self._news += 1
        if self._news < min(max(len(self.changes) / 3, _LEAST_NEWS), _MOST_NEWS):
            return False
        return self._fit(now_s)

    def _fit(self, now_s: float) -> bool:
        self._news, self._resumed = 0, False
        changes = Changes.of(*map(np.array, zip(*self.changes, strict=True)))
        detail = self._method.fit(changes.in_total() if self._on_file.across else changes)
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
