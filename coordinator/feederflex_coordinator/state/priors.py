"""What a home that sends nothing is likely to draw, from its registered PV and size."""

import numpy as np

from feederflex_coordinator.feeder import Feeder
from feederflex_coordinator.state.snapshot import Snapshot
from feederflex_physics.arrays import Booleans, Complexes, Floats, Integers
from feederflex_physics.converter import kvar_per_kw

LOAD_KVAR_PER_KW = kvar_per_kw(0.95)
# The standard deviation of a home's power is this much, plus shares of its mean load and its PV.
# The last covers shade, orientation and a battery that is not on file.
_SIGMA_KW, _SIGMA_OF_LOAD, _SIGMA_OF_PV = 0.4, 1.0, 0.2
_UNREGISTERED_SIGMA_KW = 2.0
# Batteries and loads hide PV from the meter, so the homes that export most say most about the sun.
_SUNNY_QUANTILE = 0.75


class Priors:
    """`pv_kw`, `load_kw` and `sigma_kw` are `(ports,)`."""

    def __init__(self, feeder: Feeder) -> None:
        network = feeder.network
        self.pv_kw, self.load_kw = np.zeros((2, network.ports))
        self.sigma_kw = np.full(network.ports, _UNREGISTERED_SIGMA_KW)
        for name, ports in network.ports_of.items():
            if own := feeder.register.get(name):
                load = even_over(network.port_phase[ports], own.load_phases)
                pv = even_over(network.port_phase[ports], own.pv_phases or own.load_phases)
                self.pv_kw[ports], self.load_kw[ports] = own.pv_kw * pv, own.load_kw * load
                of_load_kw = (_SIGMA_KW + _SIGMA_OF_LOAD * abs(own.load_kw)) * load.clip(0.25)
                self.sigma_kw[ports] = of_load_kw + _SIGMA_OF_PV * own.pv_kw * pv.clip(0.25)

    def sun(self, snapshot: Snapshot) -> float | None:
        """The share of its registered peak that PV will give, or `None` if no home shows it."""
        if not (seen := snapshot.heard & (self.pv_kw > 0)).any():
            return None
        shares: Floats = np.sort((self.load_kw - snapshot.next_kw)[seen] / self.pv_kw[seen])
        return min(max(float(shares[int(_SUNNY_QUANTILE * len(shares))]), 0.0), 1.0)

    def power_kva(self, sun: float) -> Complexes:
        return np.asarray(self.load_kw * (1 + 1j * LOAD_KVAR_PER_KW) - sun * self.pv_kw)


def even_over(port_phase: Integers, phases: tuple[int, ...]) -> Floats:
    """A device's shares of one home's ports. An only port has it all, on whichever phase."""
    on = np.isin(port_phase, phases) | (len(port_phase) == 1)
    return np.asarray(on / on.sum())


def matching_head(
    power_kva: Complexes, guessed: Booleans, head_kva: Complexes, port_phase: Integers
) -> Complexes:
    """What the head meter shows beyond each phase's total is shared among that phase's guesses.

    `head_kva` is `(..., phases)`, and NaN where there is none. The others are `(..., ports)`.
    """
    on_phase = np.eye(3)[port_phase]
    each_kva = np.nan_to_num(head_kva - power_kva @ on_phase) / (guessed @ on_phase).clip(1)
    return np.asarray(power_kva + guessed * each_kva[..., port_phase])
