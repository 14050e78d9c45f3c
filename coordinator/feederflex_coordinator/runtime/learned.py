"""Keeps the data from which the network was learned, across restarts and changes of mode.

The data are kept and not the fit, so the next strategy finds the same phases and impedance with its
first fit, and says so again.
"""

import hashlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from feederflex_coordinator.feeder import Feeder
from feederflex_coordinator.runtime.trial_log import TrialLog
from feederflex_coordinator.state.learning import Learner
from feederflex_coordinator.strategies.base import Strategy
from feederflex_physics.network import PHASES

_NAME, _SAVE_EVERY_ROUNDS, _MOST_BYTES = "learned.1", 60, 8 * 2**20


class Learned:
    """The data are dropped if the network on file changes, or a key that gave some is revoked."""

    def __init__(self, log: TrialLog) -> None:
        self._log, self._rounds = log, 0
        self._learner: Learner | None = None
        self._digest, self._keys = b"", set[str]()

    def attend(self, strategy: Strategy, feeder: Feeder, keys: Iterable[str]) -> None:
        """Before each round, while the strategy is not at work."""
        # Only a strategy that uses the estimator has made one.
        learner = getattr(vars(strategy).get("estimator"), "learner", None)
        self._rounds += 1
        if learner is not self._learner or not self._rounds % _SAVE_EVERY_ROUNDS:
            self._save()
        if learner is not self._learner:
            self._learner, self._digest, self._keys = learner, _digest(feeder), set(keys)
            digest, givers, data = self._log.recall(_NAME) or (b"", (), b"")
            if learner and digest == self._digest and self._keys.issuperset(givers):
                rows = np.frombuffer(data, _row(feeder.network.ports))
                learner.resume((row["pu"], row["kva"], row["head"]) for row in rows)
        self._keys.update(keys)

    def _save(self) -> None:
        if self._learner and (changes := list(self._learner.changes)):
            row = _row(len(changes[0][0]))
            data = np.array(changes[-(_MOST_BYTES // row.itemsize) :], row).tobytes()
            self._log.keep(_NAME, (self._digest, sorted(self._keys), data))


def _row(ports: int) -> np.dtype[Any]:
    return np.dtype(
        [("pu", "<f8", (ports,)), ("kva", "<c16", (ports,)), ("head", "<c16", (len(PHASES),))]
    )


def _digest(feeder: Feeder) -> bytes:
    network = feeder.network
    digest = hashlib.sha256(repr((network.households, network.port_phase.tolist())).encode())
    digest.update(np.ascontiguousarray(network.voltage_pu.matrix).tobytes())
    return digest.digest()
