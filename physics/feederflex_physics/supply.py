"""A network whose source moves, and is unbalanced.

The circuit is linear, so the source changes only what each quantity is at no load:

    offset = p · (its value with the circuit's own source) + n · (that with phases b and c swapped)

`p` and `n` are the source's positive and negative sequence, over the circuit's own voltage. It has
no zero sequence, which a delta winding would not pass on. A feeder with fewer than three phases
follows `p` alone.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from feederflex_physics.arrays import Complexes, Floats
from feederflex_physics.circuit import Circuit, unloaded_voltages_v
from feederflex_physics.network import Network, Response, Terminal
from feederflex_physics.reduction import Weights

# Phases further apart than this share of their mean are a fault, and no operating condition.
MOST_SPREAD = 0.2
# Each round shrinks the error by about the spread.
_ROUNDS = 24


@dataclass(frozen=True)
class SwappedOffsets:
    """A network's offsets if its source had phases b and c swapped."""

    voltage_pu: Complexes
    positive_sequence_v: Complexes
    negative_sequence_v: Complexes
    loading: Complexes
    supply_kv: Complexes
    supply_a: Complexes
    head_kv: Complexes
    head_a: Complexes


def source_voltages_v(circuit: Circuit) -> Complexes:
    """Behind the source's impedance, `(nodes,)`. They are zero but at the supply."""
    nodes = list(dict.fromkeys(circuit.supply_nodes))
    source_v = np.zeros_like(circuit.source_current_a)
    behind = circuit.source_admittance[nodes][:, nodes].toarray()
    source_v[nodes] = np.linalg.lstsq(behind, circuit.source_current_a[nodes])[0]
    return source_v


def swapped_offsets(circuit: Circuit, phases: Mapping[str, tuple[int, ...]]) -> SwappedOffsets:
    """For the network that `reduce_circuit` makes of the same arguments."""
    node_v, weights = unloaded_voltages_v(with_phases_swapped(circuit)), Weights(circuit, phases)
    rows = (
        weights.voltage_pu,
        weights.sequence_v[1::3],
        weights.sequence_v[2::3],
        weights.loading(),
        weights.supply_v * 1e-3,
        weights.supply_a,
        weights.head_v * 1e-3,
        weights.head_a,
    )
    return SwappedOffsets(*(np.asarray(each @ node_v) for each in rows))


def head_turn(circuit: Circuit) -> Complexes:
    """The head's unloaded voltages with phases b and c of the source swapped, over its own.

    It is zero if the head or the source has fewer than three phases.
    """
    at_head = Weights(circuit, {h.household: h.phases for h in circuit.connections}).head_v[:3]
    own_v = np.asarray(at_head @ unloaded_voltages_v(circuit))
    if not own_v.all() or circuit.wiring == "split" or len(circuit.supply_nodes) % 3:
        return np.zeros(3, complex)
    return np.asarray(at_head @ unloaded_voltages_v(with_phases_swapped(circuit)) / own_v)


def source_sequences(turn: Complexes, factors: Floats) -> Complexes:
    """`p` and `n`, `(steps, 2)`, that scale the head's unloaded voltages by `(steps, 3)`.

    `turn` is the `head_turn`. The phases are thus the homes', whatever the vector group.
    """
    if not turn.any():
        return np.asarray(factors[:, :1] * np.array([1, 0j]))
    slopes = np.linalg.inv([np.ones(3), turn.real, -turn.imag])
    positive, negative = factors[:, :1].copy(), np.zeros((len(factors), 1), complex)
    for _ in range(_ROUNDS):
        change = (factors - np.abs(positive + negative * turn)) @ slopes
        positive += change[:, :1]
        negative += change[:, 1:2] + 1j * change[:, 2:]
    return np.hstack([positive, negative])


def supplied(network: Network, swapped: SwappedOffsets, sequences: Complexes) -> Network:
    """For currents `(steps, ports)`: its offsets have a row for each of the `sequences`.

    Its `losses` are still those at the circuit's own source; use `balance_loss_kw`.
    """
    voltage_kv = _moved(network.supply.voltage_kv, swapped.supply_kv, sequences)
    return replace(
        network,
        voltage_pu=_moved(network.voltage_pu, swapped.voltage_pu, sequences),
        positive_sequence_v=_moved(
            network.positive_sequence_v, swapped.positive_sequence_v, sequences
        ),
        negative_sequence_v=_moved(
            network.negative_sequence_v, swapped.negative_sequence_v, sequences
        ),
        loading=_moved(network.loading, swapped.loading, sequences),
        supply=Terminal(voltage_kv, _moved(network.supply.current_a, swapped.supply_a, sequences)),
        head=supplied_head(network, swapped, sequences),
    )


def supplied_head(network: Network, swapped: SwappedOffsets, sequences: Complexes) -> Terminal:
    """`sequences` may also be `(2,)`, for a single step."""
    return Terminal(
        _moved(network.head.voltage_kv, swapped.head_kv, sequences),
        _moved(network.head.current_a, swapped.head_a, sequences),
    )


def port_rise_pu(network: Network, swapped: SwappedOffsets, sequences: Complexes) -> Complexes:
    """What the source adds to the ports' unloaded voltages, `(..., ports)`."""
    positive, negative = sequences[..., :1], sequences[..., 1:]
    return (positive - 1) * network.voltage_pu.offset + negative * swapped.voltage_pu


def balance_loss_kw(network: Network, current: Complexes) -> Floats:
    """What the supply gives and the homes do not take. It holds for any source."""
    taken_kva = np.vecdot(current, network.voltage_pu.at(current))
    return np.asarray((network.supply.power_kva(current).sum(axis=-1) - taken_kva).real)


def with_phases_swapped(circuit: Circuit) -> Circuit:
    if len(circuit.supply_nodes) % 3:
        return circuit
    source_v, nodes = source_voltages_v(circuit), np.reshape(circuit.supply_nodes, (-1, 3))
    source_v[nodes] = source_v[nodes[:, [0, 2, 1]]]
    return replace(circuit, source_current_a=np.asarray(circuit.source_admittance @ source_v))


def _moved(response: Response, swapped: Complexes, sequences: Complexes) -> Response:
    positive, negative = sequences[..., :1], sequences[..., 1:]
    return replace(response, offset=positive * response.offset + negative * swapped)
