"""Solves an imported feeder with the product's own power flow."""

import numpy as np

from feederflex_physics.powerflow import PowerFlow
from feederflex_physics.reduction import reduce_circuit


def random_flow(model, seed=0):
    """Powers and voltages `(homes, 3)`, with a port on every phase that reaches a home."""
    circuit = model.circuit()
    network = reduce_circuit(
        circuit, {c.household: c.available_phases for c in circuit.connections}
    )
    rng, ports = np.random.default_rng(seed), (network.port_household, network.port_phase)
    power_kva = np.zeros((len(network.households), 3), dtype=complex)
    power_kva[ports] = rng.uniform(-3, 3, network.ports) + 1j * rng.uniform(-1, 1, network.ports)
    voltage_pu = np.full(power_kva.shape, np.nan)
    voltage_pu[ports] = np.abs(PowerFlow(network).solve(power_kva[ports]))
    return power_kva, voltage_pu
