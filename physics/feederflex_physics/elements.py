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


def delta_wye_admittance(
    ratio: complex, z0_ohm: complex, z1_ohm: complex, magnetising_s: complex
) -> Complexes:
    """A Dyn transformer as a T section, high-voltage end first.

    `ratio` is the unloaded high voltage over the low voltage, with the phase shift as its angle.
    Impedances are referred to the low-voltage side. The delta passes no zero sequence.
    """
    half = 2 / z1_ohm
    through = half**2 / (2 * half + magnetising_s)
    own = half - through
    high = own / abs(ratio) ** 2
    down, up = -through / ratio, -through / ratio.conjugate()
    return np.block(
        [
            [from_sequences(0, high, high), from_sequences(0, up, down)],
            [from_sequences(0, down, up), from_sequences(1 / z0_ohm, own, own)],
        ]
    )
