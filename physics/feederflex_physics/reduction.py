"""Reduces a `Circuit` to the `Network` that its households see, in per unit and kVA."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse

from feederflex_physics.arrays import Complexes, Floats, Integers
from feederflex_physics.circuit import Circuit, Node, factorise, selection, unloaded_voltages_v
from feederflex_physics.errors import InputError
from feederflex_physics.merging import voltage_basis
from feederflex_physics.network import (
    PHASES,
    TO_SEQUENCE,
    Affine,
    Network,
    Quadratic,
    Response,
    Terminal,
)
from feederflex_physics.sparse_network import NodeEquations, SparseAffine, SparseLosses

# Where the two forms cost about the same, by `benchmarks/bench_scale.py`.
MOST_DENSE_PORTS = 300
# Conductors whose currents agree to this many decimals of an ampere carry one current.
_DECIMALS = 4
_PROBES = 3


def reduce_circuit(
    circuit: Circuit, phases: Mapping[str, tuple[int, ...]], dense: bool | None = None
) -> Network:
    """Each household has a port on every one of its `phases`.

    Unless `dense` says which form to take, the number of ports decides.
    """
    weights = Weights(circuit, phases)
    ports = weights.ports
    dense = len(ports) <= MOST_DENSE_PORTS if dense is None else dense
    responses = _Responses(circuit, weights.voltage_pu, dense)
    kept = _distinct_conductors(circuit, responses.as_sparse(circuit.conductor_current), len(ports))
    supply = head = Terminal(
        responses.of(weights.supply_v * 1e-3),
        responses.of(weights.supply_a, weights.supply_change_a),
    )
    if circuit.head:
        head = Terminal(responses.of(weights.head_v * 1e-3), responses.of(weights.head_a))
    return Network(
        households=tuple(home.household for home in circuit.connections),
        port_household=np.array([index for index, _ in ports]),
        port_phase=np.array([phase for _, phase in ports]),
        voltage_pu=responses.of(weights.voltage_pu),
        positive_sequence_v=responses.of(weights.sequence_v[1::3]),
        negative_sequence_v=responses.of(weights.sequence_v[2::3]),
        conductors=tuple(circuit.conductor_branches[row] for row in kept),
        in_transformer=circuit.conductor_in_transformer[kept],
        loading=responses.of(weights.loading(kept)),
        losses=Quadratic(responses.losses.form_kw) if dense else responses.losses,
        supply=supply,
        head=head,
        wiring=circuit.wiring,
        across=tuple(
            port
            for port, (index, phase) in enumerate(ports)
            if circuit.connections[index].across[phase] is not None
        ),
    )


def upstream_loss_kw(
    circuit: Circuit, phases: Mapping[str, tuple[int, ...]], current: Complexes
) -> float:
    """What is lost between the source and the feeder's transformer, at these ports' currents."""
    if circuit.feeder_admittance is None:
        return 0.0
    drawn_a: Complexes = np.asarray(1000 * Weights(circuit, phases).voltage_pu.T @ current)
    factors = factorise(circuit.admittance + circuit.source_admittance)
    node_v = factors.solve(circuit.source_current_a - drawn_a)
    upstream_a = (circuit.admittance - circuit.feeder_admittance) @ node_v
    return float(np.vdot(upstream_a, node_v).real / 1000)


class Weights:
    """A network's quantities, as weights `(rows, nodes)` on the voltages of the circuit's nodes.

    `ports` holds the home and the phase of each. `supply_a` leaves out a home at the supply's bus,
    and `supply_change_a`, which weighs the change from no load, counts it.
    """

    def __init__(self, circuit: Circuit, phases: Mapping[str, tuple[int, ...]]) -> None:
        self._circuit, homes = circuit, circuit.connections
        ports = [(k, phase) for k, home in enumerate(homes) for phase in phases[home.household]]
        for index, phase in ports:
            if phase not in homes[index].available_phases:
                name = homes[index].household
                raise InputError(f"{name}: phase {PHASES[phase]} does not reach this home")
        across_v = _voltages(
            circuit,
            [homes[index].nodes[phase] for index, phase in ports],
            [homes[index].return_node(phase) for index, phase in ports],
        )
        self.ports = ports
        bases_v = np.array([homes[index].port_base_v(phase) for index, phase in ports])
        self.voltage_pu = _divided(across_v, bases_v)
        three_phase = [node for home in homes for node in home.sequence_nodes]
        to_sequence = sparse.kron(sparse.eye_array(len(homes)), TO_SEQUENCE, "csr")
        self.sequence_v = sparse.csr_array(to_sequence @ _voltages(circuit, three_phase))
        inlet: list[Node] = [*(circuit.inlet_nodes or circuit.supply_nodes)]
        inlet += [None] * (-len(inlet) % 3)
        own = _own_admittance(circuit)
        self.head_v = self.supply_v = _voltages(circuit, inlet)
        self.head_a = self.supply_a = self.supply_v @ own
        # At a source the change is taken on the source's side.
        at_source = _voltages(circuit, [n if n in circuit.supply_nodes else None for n in inlet])
        behind = at_source @ (circuit.admittance - own + circuit.source_admittance)
        self.supply_change_a = sparse.csr_array((self.supply_v - at_source) @ own - behind)
        if tap := circuit.head:
            self.head_v, self.head_a = _voltages(circuit, tap.nodes, tap.neutrals), tap.current

    def loading(self, conductors: Integers | None = None) -> sparse.csr_array:
        """Of these conductors, or else of those that a reduction keeps."""
        circuit = self._circuit
        if conductors is None:
            responses = _Responses(circuit, self.voltage_pu, dense=False)
            current_a = responses.as_sparse(circuit.conductor_current)
            conductors = _distinct_conductors(circuit, current_a, len(self.ports))
        rating_a = circuit.conductor_rating_a[conductors]
        return _divided(circuit.conductor_current[conductors], rating_a)


class _Responses:
    """Turns weights on the voltages of all the circuit's nodes into functions of the ports."""

    def __init__(self, circuit: Circuit, across_pu: sparse.csr_array, dense: bool) -> None:
        self._dense = dense
        self._unloaded_v = unloaded_voltages_v(circuit)
        staying, self._basis = voltage_basis(circuit)
        admittance = circuit.admittance[staying] @ self._basis
        self._equations = NodeEquations(
            _tidy(admittance + circuit.source_admittance[staying][:, staying]),
            _tidy(-1000 * across_pu[:, staying].T),
        )
        if circuit.feeder_admittance is not None:
            admittance = self._basis.conj().T @ circuit.feeder_admittance @ self._basis
        conductance_kw = _tidy((admittance + admittance.conj().T) / 2000)
        self.losses = SparseLosses(self._unloaded_v[staying], conductance_kw, self._equations)

    def as_sparse(
        self, weights: sparse.csr_array, change: sparse.csr_array | None = None
    ) -> SparseAffine:
        """`change`, if given, weighs the change from no load in place of `weights`."""
        on_change = _tidy((weights if change is None else change) @ self._basis)
        return SparseAffine(np.asarray(weights @ self._unloaded_v), on_change, self._equations)

    def of(self, weights: sparse.csr_array, change: sparse.csr_array | None = None) -> Response:
        response = self.as_sparse(weights, change)
        if self._dense:
            return Affine(response.offset, np.ascontiguousarray(response.matrix))
        return response


def _own_admittance(circuit: Circuit) -> sparse.csr_array:
    return circuit.admittance if circuit.feeder_admittance is None else circuit.feeder_admittance


def _tidy(matrix: sparse.csr_array | sparse.csc_array) -> sparse.csr_array:
    """Complex, and in one order, so that a product needs no cast and always sums alike."""
    tidied = sparse.csr_array(matrix).astype(np.complex128)
    tidied.sum_duplicates()
    return tidied


def _divided(rows: sparse.csr_array, divisors: Floats) -> sparse.csr_array:
    return sparse.csr_array(rows.multiply(1 / divisors[:, None]))


def _voltages(
    circuit: Circuit, nodes: Sequence[Node], neutrals: Sequence[Node] = ()
) -> sparse.csr_array:
    """The weights that give these nodes' voltages: to their neutrals, or else to earth."""
    size = len(circuit.node_bus)
    at_neutral = selection(neutrals or [None] * len(nodes), size)
    return sparse.csr_array(selection(nodes, size) - at_neutral)


def _distinct_conductors(circuit: Circuit, current_a: Response, ports: int) -> Integers:
    """The weakest of each run of conductors that carry one current, and none that carry nothing.

    They are told apart by their currents at no load and under a few loads of arbitrary phase at
    every port. This keeps about one conductor in thirty of the IEEE European feeder.
    """
    probes: Complexes = np.exp(2j * np.pi * np.random.default_rng(0).random((_PROBES, ports)))
    cases_a = np.vstack([current_a.offset, current_a.at(probes) - current_a.offset])
    order = np.argsort(circuit.conductor_rating_a, kind="stable")
    # Adding zero turns -0.0 into 0.0.
    rounded_a = np.round(np.vstack([cases_a.real, cases_a.imag]).T[order], _DECIMALS) + 0.0
    marks = np.column_stack([rounded_a, circuit.conductor_in_transformer[order]])
    weakest = np.unique(marks, axis=0, return_index=True)[1]
    return np.sort(order[weakest[rounded_a[weakest].any(axis=1)]])
