"""What a head meter shows of the transformer, whatever is known of the homes.

Arrays are `(steps, 3)`, by phase. NaN is what the meter cannot show.
"""

import numpy as np

from feederflex_physics.arrays import Complexes, Floats
from feederflex_physics.network import PHASES, Network
from feederflex_physics.powerflow import port_current

# A metered current that the homes on file could not draw, within this share, says nothing.
_MISFIT = 0.1


def metered_current_a(network: Network, power_kva: Complexes, voltage_pu: Floats) -> Complexes:
    """The voltages are taken to have the angles that they have without load."""
    head, phases = network.head, list(network.head_phases)
    current_a = np.full(power_kva.shape, np.nan * (1 + 1j))
    known = np.flatnonzero((voltage_pu[:, phases] > 0).all(axis=1))
    angles = np.exp(1j * np.angle(head.voltage_kv.offset[phases]))
    voltage_kv = voltage_pu[known][:, phases] * network.head_base_kv * angles
    current_a[known] = 0
    current_a[known[:, None], phases] = port_current(power_kva[known][:, phases], voltage_kv)
    return current_a


def with_metered_transformer(network: Network, current_a: Complexes, loading: Floats) -> Floats:
    """`loading`, which is `(steps, conductors)`, with the transformer's from the metered currents.

    Any currents of the homes that add up to those load the transformer alike.
    """
    head, phases = network.head, list(network.head_phases)
    metered = np.flatnonzero(~np.isnan(current_a).any(axis=1))
    if not metered.size or len(head.current_a.offset) > len(PHASES):  # it has several infeeds
        return loading
    wanted_a = current_a[metered][:, phases] - head.current_a.offset[phases]
    matrix = head.current_a.matrix[phases]
    current = wanted_a @ np.linalg.pinv(matrix, rcond=1e-3).T
    misfit_a = np.abs(current @ matrix.T - wanted_a).max(axis=1)
    fits = misfit_a <= _MISFIT * np.abs(wanted_a).max(axis=1)
    own, loading = np.abs(network.loading.at(current[fits])), loading.copy()
    loading[metered[fits]] = np.where(network.in_transformer, own, loading[metered[fits]])
    return loading
