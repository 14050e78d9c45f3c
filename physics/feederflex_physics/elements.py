"""Admittance matrices of three-phase elements, in siemens, from their sequence data.

Branch matrices are `(6, 6)`: phases a, b and c of the first end, then those of the second.
"""

import numpy as np

from feederflex_physics.arrays import Complexes
from feederflex_physics.network import FROM_SEQUENCE, TO_SEQUENCE


def from_sequences(zero: complex, positive: complex, negative: complex) -> Complexes:
    return np.asarray(FROM_SEQUENCE * np.array([zero, positive, negative]) @ TO_SEQUENCE)


def line_admittance(z0_ohm: complex, z1_ohm: complex, y0_s: complex, y1_s: complex) -> Complexes:
    """A transposed line as a π section, with total series impedance and shunt admittance."""
    series = from_sequences(1 / z0_ohm, 1 / z1_ohm, 1 / z1_ohm)
    shunt = from_sequences(y0_s, y1_s, y1_s) / 2
    return np.block([[series + shunt, -series], [-series, series + shunt]])


def t_section(high_ohm: complex, low_ohm: complex, shunt_s: complex, ratio: complex) -> Complexes:
    """One sequence of a transformer, `(2, 2)`, with the high-voltage end first.

    `ratio` is the unloaded high voltage over the low voltage, with the phase shift as its angle.
    Impedances are referred to the low-voltage side.
    """
    through = 1 / (high_ohm + low_ohm + high_ohm * low_ohm * shunt_s)
    return through * np.array(
        [
            [(1 + low_ohm * shunt_s) / abs(ratio) ** 2, -1 / ratio.conjugate()],
            [-1 / ratio, 1 + high_ohm * shunt_s],
        ]
    )


def transformer_admittance(zero: Complexes, positive: Complexes) -> Complexes:
    """From two `(2, 2)` sequence matrices. The negative sequence is shifted the other way."""
    return np.block(
        [
            [from_sequences(zero[i, j], positive[i, j], positive[j, i]) for j in range(2)]
            for i in range(2)
        ]
    )
