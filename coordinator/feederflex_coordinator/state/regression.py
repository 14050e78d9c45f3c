"""Learns the voltages' sensitivities from the meters alone, where there is no network model.

Each metered port's row of `R` and `X` is a Bayesian linear regression on all the ports' powers.
PV moves together, so the data alone cannot tell the homes apart. The prior fills that gap: the
homes of a phase act much alike, and strongly, so that control begins with small and safe moves.
"""

from dataclasses import replace

import numpy as np

from feederflex_coordinator.feeder import Feeder
from feederflex_coordinator.state.changes import Changes
from feederflex_coordinator.state.priors import Priors
from feederflex_physics.arrays import Floats, Integers
from feederflex_physics.blank import blank_network
from feederflex_physics.network import PHASES, Affine, Network

# Before any data, all the PV on the fullest phase is taken to raise it this much. A home with less
# on file counts with this power. The rest are beside the sensitivity to power on the same phase.
_FULL_RISE_PU, _LEAST_HOME_KW = 0.12, 3.0
_OTHER_PHASE, _PER_KVAR = -0.2, 0.25
# Standard deviations, in the same unit: for a phase as a whole, for one home, and for its kvar.
_SIGMA_PHASE, _SIGMA_HOME, _SIGMA_KVAR = 1.0, 0.5, 0.25
_NOISE_PU = 0.003  # in a change of voltage: the meter's, and what the silent homes cause
_LEAST_CHANGES_FOR_PHASES = 200


class Regression:
    """`network` holds the sensitivities as learned so far, in an otherwise blank network."""

    def __init__(self, feeder: Feeder) -> None:
        self._blank = network = feeder.network
        home_of = network.port_household
        sizes_kw = np.maximum(Priors(feeder).pv_kw, _LEAST_HOME_KW / np.bincount(home_of)[home_of])
        self._unit_pu = _FULL_RISE_PU / float(np.bincount(network.port_phase, sizes_kw).max())
        # The third port of a split-phase home is no phase that a leg could be mistaken for.
        self._single = (np.bincount(home_of)[home_of] == 1) & (network.wiring != "split")
        self._slopes = self._prior(network.port_phase)
        self.network = self._as_network(network.port_phase)

    def fit(self, changes: Changes) -> str:
        port_phase = self.network.port_phase
        changes = changes.on(port_phase)
        powers, prior = np.hstack([changes.kw, changes.kvar]), self._prior(port_phase)
        same = port_phase[:, None] == port_phase
        alike = _SIGMA_PHASE**2 * same + _SIGMA_HOME**2 * np.eye(len(same))
        covariance = self._unit_pu**2 * np.kron(np.diag([1, _SIGMA_KVAR**2]), alike)
        # Where a meter was silent, what is believed so far stands in for it.
        voltage_pu = np.where(changes.seen, changes.voltage_pu, powers @ self._slopes.T)
        precision = powers.T @ powers + _NOISE_PU**2 * np.linalg.inv(covariance)
        pull = powers.T @ (voltage_pu - powers @ prior.T)
        self._slopes = prior + np.linalg.solve(precision, pull).T
        self.network = self._as_network(self._phases(changes, port_phase))
        return ""

    def _prior(self, port_phase: Integers) -> Floats:
        """`(ports, 2 · ports)`: `R`, and `X` beside it."""
        per_kw = -self._unit_pu * np.where(port_phase[:, None] == port_phase, 1, _OTHER_PHASE)
        return np.hstack([per_kw, _PER_KVAR * per_kw])

    def _phases(self, changes: Changes, port_phase: Integers) -> Integers:
        """A home is on the phase whose other metered homes pull its voltage down the most."""
        metered = changes.seen.sum(axis=0) >= _LEAST_CHANGES_FOR_PHASES
        peers = np.eye(len(PHASES))[port_phase] * metered[:, None]
        others = 1 - np.eye(len(port_phase))
        counts = others @ peers
        pull = (self._slopes[:, : len(others)] * others) @ peers / counts.clip(1)
        own = pull[np.arange(len(pull)), port_phase]
        clear = metered & self._single & (counts.min(axis=1) >= 2) & (pull.min(axis=1) < 2 * own)
        return np.where(clear & (pull.min(axis=1) < 0), pull.argmin(axis=1), port_phase)

    def _as_network(self, port_phase: Integers) -> Network:
        """The inverse of `VoltageSensitivity`."""
        per_kw, per_kvar = np.hsplit(self._slopes, 2)
        network = blank_network(self._blank, port_phase)
        offset = network.voltage_pu.offset
        matrix = np.exp(1j * np.angle(offset))[:, None] * (per_kw + 1j * per_kvar) * offset.conj()
        return replace(network, voltage_pu=Affine(offset, matrix))
