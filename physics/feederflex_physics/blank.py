"""The network of an operator who has no model: only the homes, and the phases of their ports."""

from collections.abc import Sequence

import numpy as np

from feederflex_physics.arrays import Integers
from feederflex_physics.network import (
    FROM_SEQUENCE,
    TO_SEQUENCE,
    Affine,
    Network,
    Quadratic,
    Terminal,
)

BASE_V = 230.0
# About 100 m of a 95 mm² aluminium main, and its transformer.
SHARED_OHM = 0.04 + 0.02j


def blank_network(
    households: Sequence[str], port_household: Integers, port_phase: Integers
) -> Network:
    """All homes at one bus, behind one generic impedance on each phase, from a balanced 1 pu."""
    on_phase = np.eye(3, dtype=complex)[:, port_phase]
    balanced_pu, homes = FROM_SEQUENCE[:, 1], len(households)
    shared_pu = SHARED_OHM * 1000 / BASE_V**2
    matrix = -shared_pu * on_phase[port_phase]
    sequence_v = -BASE_V * shared_pu * TO_SEQUENCE @ on_phase
    head = Terminal(
        Affine(np.asarray(balanced_pu * BASE_V / 1000), np.zeros_like(on_phase)),
        Affine(np.zeros(3, complex), np.asarray(on_phase * 1000 / BASE_V)),
    )
    return Network(
        households=tuple(households),
        port_household=port_household,
        port_phase=port_phase,
        voltage_pu=Affine(balanced_pu[port_phase], matrix),
        positive_sequence_v=Affine(np.full(homes, BASE_V, complex), sequence_v[[1] * homes]),
        negative_sequence_v=Affine(np.zeros(homes, complex), sequence_v[[2] * homes]),
        conductors=(),
        in_transformer=np.zeros(0, bool),
        loading=Affine(np.zeros(0, complex), on_phase[:0]),
        losses=Quadratic(np.pad(-matrix.real, (1, 0)).astype(complex)),
        supply=head,
        head=head,
    )
