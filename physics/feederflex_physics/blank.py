"""The network of an operator who has no model: the homes, their phases and the transformer's size."""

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


def blank_network(known: Network, port_phase: Integers) -> Network:
    """All homes at one bus, behind one generic impedance on each phase, from a balanced 1 pu.

    Of `known` it keeps only the homes, their number of ports, and the transformer's rating.
    """
    households, port_household = known.households, known.port_household
    one_kva = np.eye(1, known.ports, dtype=complex)[0]
    per_kva = np.abs(known.loading.at(one_kva) - known.loading.offset)[known.in_transformer]
    windings = 3 if per_kva.size else 0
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
        households=households,
        port_household=port_household,
        port_phase=port_phase,
        voltage_pu=Affine(balanced_pu[port_phase], matrix),
        positive_sequence_v=Affine(np.full(homes, BASE_V, complex), sequence_v[[1] * homes]),
        negative_sequence_v=Affine(np.zeros(homes, complex), sequence_v[[2] * homes]),
        conductors=("transformer",) * windings,
        in_transformer=np.ones(windings, bool),
        loading=Affine(np.zeros(windings, complex), on_phase[:windings] * per_kva.max(initial=0)),
        losses=Quadratic(np.pad(-matrix.real, (1, 0)).astype(complex)),
        supply=head,
        head=head,
    )
