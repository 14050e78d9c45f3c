"""Fits a network model to the meters: each single-phase home's phase, and the lines' impedance.

Phases are chosen by likelihood, with a price on each one that differs from the file. The search
moves one home at a time, among those whose own meter follows another phase. On a short street
every home disturbs every other, so there it tries all moves of one or two homes.

The lines' impedance is scaled by the least-squares factor between the measured and the modelled
changes of voltage, each less the transformer's part.
"""

import math
from itertools import combinations

import numpy as np

from feederflex_coordinator.feeder import Feeder
from feederflex_coordinator.state.changes import Changes
from feederflex_physics.arrays import Booleans, Floats, Integers
from feederflex_physics.circuit import Circuit, scaled_lines
from feederflex_physics.network import Network
from feederflex_physics.powerflow import port_current
from feederflex_physics.reduction import reduce_circuit
from feederflex_physics.sensitivity import VoltageSensitivity

# Trying other phases takes the dense sensitivities of three ports for each home.
MOST_HOMES_FOR_PHASES = 400
_LEAST_CHANGES_FOR_PHASES, _MOST_MOVES_IN_PAIRS = 10, 16
# A home is in doubt if the model leaves this share of its voltage's variance unexplained.
_DOUBTFUL = 0.1
# On another phase, a home's own meter must leave at most this share of its squared error.
_BETTER = 0.8
# The log-likelihood that a phase must gain over the file's, and the least error of any model.
_EVIDENCE, _FLOOR_PU = 12.0, 2e-4
# Feedback copes with a smaller factor, which may be no more than the guesses' error.
_TOLERANCE, _SIGMAS = math.log(1.18), 3
_MOST_DOUBT = 0.15  # the standard error of a factor that is acted on, as a share of it
_FACTOR_RANGE = 0.1, 10.0


class Calibration:
    """`network` is replaced when the model changes."""

    def __init__(self, feeder: Feeder) -> None:
        assert feeder.circuit is not None
        self._circuit, self._on_file = feeder.circuit, feeder.network
        self.network, self._sensitivity = feeder.network, VoltageSensitivity(feeder.network)
        self._factor = 1.0
        self._search: _PhaseSearch | None = None

    def fit(self, changes: Changes) -> str:
        """Says what has changed, if more than phases."""
        if self._doubts_phases(changes.on(self.network.port_phase)):
            self._search = self._search or _PhaseSearch(self._scaled(), self._on_file)
            phases = self._search.best_phases(changes, self.network.port_phase)
            if (phases != self.network.port_phase).any():
                self._reduce(phases)
        gain, sigma = self._gain_of_lines(changes.on(self.network.port_phase))
        if sigma >= _MOST_DOUBT * gain:
            return ""
        if abs(math.log(gain)) < _TOLERANCE or abs(gain - 1) < _SIGMAS * sigma:
            return ""
        factor = float(np.clip(self._factor * gain, *_FACTOR_RANGE))
        if factor == self._factor:
            return ""
        self._factor, self._search = factor, None
        self._reduce(self.network.port_phase)
        return f"the lines have {factor:.2f} times the impedance on file"

    def _gain_of_lines(self, changes: Changes) -> tuple[float, float]:
        """The unmetered homes' power is a guess, so its effect gets a free factor of its own."""
        kw, kvar = (each * changes.seen.any(axis=0) for each in (changes.kw, changes.kvar))
        metered_pu, upstream_pu = self._sensitivity.change_pu(kw, kvar), self._upstream_pu(kw, kvar)
        guessed_pu = (
            self._sensitivity.change_pu(changes.kw - kw, changes.kvar - kvar) * changes.seen
        )
        guessed_pu /= np.linalg.norm(guessed_pu) + 1e-9

        def apart(change_pu: Floats) -> Floats:
            in_lines_pu = (change_pu - upstream_pu) * changes.seen
            return np.asarray(in_lines_pu - np.vdot(in_lines_pu, guessed_pu) * guessed_pu)

        return changes._replace(voltage_pu=apart(changes.voltage_pu)).gain(apart(metered_pu))

    def _upstream_pu(self, kw: Floats, kvar: Floats) -> Floats:
        """`(changes, ports)`: the modelled change at the head, on each port's phase."""
        network = self.network
        current = port_current(kw + 1j * kvar, network.voltage_pu.offset)
        change_pu = network.head_voltage_pu(current) - network.head_voltage_pu(0 * current[0])
        return np.asarray(change_pu @ network.on_head.T)

    def _doubts_phases(self, changes: Changes) -> bool:
        home_of = self.network.port_household
        if len(changes.kw) < _LEAST_CHANGES_FOR_PHASES or home_of[-1] >= MOST_HOMES_FOR_PHASES:
            return False
        modelled_pu = self._sensitivity.change_pu(changes.kw, changes.kvar)
        left = changes.squared_errors(changes.gain(modelled_pu)[0] * modelled_pu)
        doubtful = left > _DOUBTFUL * changes.squared_errors(0 * modelled_pu)
        return bool((doubtful & (np.bincount(home_of)[home_of] == 1)).any())

    def _scaled(self) -> Circuit:
        return scaled_lines(self._circuit, self._factor)

    def _reduce(self, port_phase: Integers) -> None:
        ports_of = self.network.ports_of
        phases = {name: tuple(port_phase[ports].tolist()) for name, ports in ports_of.items()}
        self.network = reduce_circuit(self._scaled(), phases)
        self._sensitivity = VoltageSensitivity(self.network)


class _PhaseSearch:
    """Holds the sensitivities between all the places, a home and a phase, that a port can have."""

    def __init__(self, circuit: Circuit, on_file: Network) -> None:
        every = {
            home.household: home.alike_phases if count == 1 else home.available_phases
            for home, count in zip(
                circuit.connections, np.bincount(on_file.port_household), strict=True
            )
        }
        whole = reduce_circuit(circuit, every)
        sensitivity = VoltageSensitivity(whole)
        self._per_kw, self._per_kvar = sensitivity.per_kw, sensitivity.per_kvar
        places = np.full((len(every), 3), -1)
        places[whole.port_household, whole.port_phase] = np.arange(whole.ports)
        home_of, self._on_file = on_file.port_household, on_file.port_phase
        self._places, self._ports = places[home_of], np.arange(on_file.ports)
        self._movable = (np.bincount(home_of)[home_of] == 1)[:, None] & (self._places >= 0)

    def best_phases(self, changes: Changes, port_phase: Integers) -> Integers:
        least = self._cost(changes, port_phase)
        for _ in self._ports:
            tried = self._neighbours(changes.on(port_phase), port_phase)
            costs = [self._cost(changes, each) for each in tried]
            if min(costs, default=least) >= least:
                break
            port_phase, least = tried[int(np.argmin(costs))], min(costs)
        return port_phase

    def _cost(self, changes: Changes, port_phase: Integers) -> float:
        """The negative log-likelihood, with each meter's own variance."""
        changes, places = changes.on(port_phase), self._places[self._ports, port_phase]
        modelled_pu = self._modelled_pu(changes, places, places)
        seen = changes.seen.sum(axis=0)
        errors = changes.squared_errors(changes.gain(modelled_pu)[0] * modelled_pu)
        misfit = seen / 2 @ np.log(errors / seen.clip(1) + _FLOOR_PU**2)
        return float(misfit + _EVIDENCE * np.count_nonzero(port_phase != self._on_file))

    def _neighbours(self, changes: Changes, port_phase: Integers) -> list[Integers]:
        open_to = self._movable & changes.seen.any(axis=0, keepdims=True).T
        open_to[self._ports, port_phase] = False
        is_short = open_to.sum() <= _MOST_MOVES_IN_PAIRS
        moves = np.argwhere(
            open_to if is_short else open_to & self._fits_better(changes, port_phase)
        )
        tried = []
        for together in [*combinations(moves, 1), *(combinations(moves, 2) if is_short else ())]:
            ports, phases = np.transpose(together)
            tried.append(port_phase.copy())
            tried[-1][ports] = phases
        return tried

    def _fits_better(self, changes: Changes, port_phase: Integers) -> Booleans:
        """`(ports, phases)`: whether the port's own meter is explained clearly better there."""
        now = self._places[self._ports, port_phase]
        gain, _ = changes.gain(self._modelled_pu(changes, now, now))
        errors = np.empty(self._places.shape)
        for phase, then in enumerate(self._places.T):
            modelled_pu = self._modelled_pu(changes, then, now)
            for power, per_unit in (changes.kw, self._per_kw), (changes.kvar, self._per_kvar):
                modelled_pu += power * (per_unit[then, then] - per_unit[then, now])
            errors[:, phase] = changes.squared_errors(gain * modelled_pu)
        return errors < _BETTER * errors[self._ports, port_phase, None]

    def _modelled_pu(self, changes: Changes, at: Integers, drawn_at: Integers) -> Floats:
        between = np.ix_(at, drawn_at)
        per_kw, per_kvar = self._per_kw[between], self._per_kvar[between]
        return np.asarray(changes.kw @ per_kw.T + changes.kvar @ per_kvar.T)
