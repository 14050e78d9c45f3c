"""The network of an operator with no model: the homes, their phases and the transformer's size."""

import numpy as np

from feederflex_physics.arrays import Complexes, Floats, Integers
from feederflex_physics.network import (
    BETWEEN_PHASES,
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

    Of `known` it keeps only the homes, the kinds of their ports, and the transformer's nameplate.
    """
    households, port_household = known.households, known.port_household
    in_lines, homes = _line_currents(known, port_phase), len(households)
    unloaded_pu = _phasors_pu(known)
    shared_pu = SHARED_OHM * 1000 / BASE_V**2
    matrix = -shared_pu * in_lines.T @ in_lines
    three_phase = len(known.head_phases) == 3
    sequence_v = -BASE_V * shared_pu * TO_SEQUENCE @ in_lines * three_phase
    metered = BETWEEN_PHASES / np.sqrt(3) if known.wiring == "delta" else np.eye(3)
    head_a = np.asarray(metered @ in_lines * 1000 / BASE_V, complex)
    head = Terminal(
        Affine(np.asarray(metered @ unloaded_pu * BASE_V / 1000), np.zeros_like(head_a)),
        Affine(np.zeros(3, complex), head_a),
    )
    loading = np.asarray(_loading_per_line(known) @ in_lines, complex)
    return Network(
        households=households,
        port_household=port_household,
        port_phase=port_phase,
        voltage_pu=Affine(unloaded_pu @ in_lines, matrix),
        positive_sequence_v=Affine(
            np.full(homes, BASE_V * three_phase, complex), sequence_v[[1] * homes]
        ),
        negative_sequence_v=Affine(np.zeros(homes, complex), sequence_v[[2] * homes]),
        conductors=("transformer",) * len(loading),
        in_transformer=np.ones(len(loading), bool),
        loading=Affine(np.zeros(len(loading), complex), loading),
        losses=Quadratic(np.pad(-matrix.real, (1, 0)).astype(complex)),
        supply=head,
        head=head,
        wiring=known.wiring,
        across=known.across,
    )


def _phasors_pu(known: Network) -> Complexes:
    """Of the phases, to neutral."""
    phasors = np.array([1, -1, 0j]) if known.wiring == "split" else FROM_SEQUENCE[:, 1]
    return np.asarray(phasors * np.isin(range(3), known.head_phases))


def _line_currents(known: Network, port_phase: Integers) -> Floats:
    """`(3, ports)`. A port between two phases has a higher voltage, and so a lower current."""
    incidence = known.conductors_of(port_phase).T
    return np.asarray(incidence / np.abs(_phasors_pu(known) @ incidence))


def _loading_per_line(known: Network) -> Complexes:
    """`(windings, 3)`: how the currents in the lines load the transformer."""
    if not known.in_transformer.any():
        return np.zeros((0, 3), complex)
    in_lines = _line_currents(known, known.port_phase)
    loading = (known.loading.at(in_lines.astype(complex)) - known.loading.offset)[
        :, known.in_transformer
    ]
    if known.across or len(known.head_phases) < 3:
        return np.asarray(np.linalg.lstsq(in_lines @ in_lines.T, loading)[0].T)
    # The currents on its low-voltage side, and in the lines to a delta winding on the other.
    per_kva = np.abs(loading).max() / in_lines.sum(axis=1).max()
    return np.asarray(np.vstack([np.eye(3), BETWEEN_PHASES.T / np.sqrt(3)]) * per_kva, complex)
