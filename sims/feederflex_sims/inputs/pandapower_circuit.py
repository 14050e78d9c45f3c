"""The circuit that pandapower's three-phase power flow solves, built from a network's tables."""

import cmath
import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from feederflex_physics.arrays import Complexes
from feederflex_physics.circuit import Circuit, Connection, Tap
from feederflex_physics.elements import delta_wye_admittance, from_sequences, line_admittance
from feederflex_physics.network import FROM_SEQUENCE
from feederflex_sims.faults import Faults
from feederflex_sims.inputs.pandapower_net import (
    Bus,
    Line,
    Load,
    PandapowerNet,
    Source,
    Transformer,
    elements,
    refuse_unmodelled,
)

MAX_HOUSEHOLDS = 1000
_ROOT_3 = math.sqrt(3)
_VOLTAGE_FACTOR = 1.1  # IEC 60909's c, with which pandapower turns fault level into impedance
# pandapower holds the positive sequence ideally. This drops under 1e-8 pu for each MVA.
_STIFF_SOURCE_MVA = 1e8


@dataclass(frozen=True)
class _Branch:
    name: str
    buses: tuple[int, int]
    admittance: Complexes
    rating_a: tuple[float, float]


def build_circuit(net: PandapowerNet, source_pu: float | None = None) -> Circuit:
    """Raises `InputError` naming everything that is faulty or not modelled."""
    faults = Faults(net.origin)
    refuse_unmodelled(net, faults)
    buses = elements(net, "bus", Bus, faults)
    lines = elements(net, "line", Line, faults)
    transformers = elements(net, "trafo", Transformer, faults)
    sources = elements(net, "ext_grid", Source, faults)
    loads = [
        load
        for table in ("asymmetric_load", "load")
        for load in elements(net, table, Load, faults).values()
    ]
    faults.raise_any()
    _check_counts(len(sources), len(transformers), loads, faults)
    faults.raise_any()

    (source,) = sources.values()
    branches = [_transformer(transformer) for transformer in transformers.values()]
    branches += [_line(line, net.frequency_hz) for line in lines.values()]
    supplied = _supplied_buses(buses, branches, source.bus)
    for name, bus in [(source.name, source.bus), *((load.name, load.bus) for load in loads)]:
        if bus not in supplied:
            faults.add(name, f"its bus {bus} is not connected to the supply")
    faults.raise_any()

    nodes = {bus: (3 * k, 3 * k + 1, 3 * k + 2) for k, bus in enumerate(supplied)}
    branches = [branch for branch in branches if all(bus in nodes for bus in branch.buses)]
    connections = tuple(
        Connection(load.name, nodes[load.bus], load.phases, buses[load.bus].vn_kv * 1000 / _ROOT_3)
        for load in loads
    )
    head_buses = next(((t.hv_bus, t.lv_bus) for t in transformers.values()), None)
    source_kv = buses[source.bus].vn_kv
    source_v = (source_pu or source.vm_pu) * source_kv * 1000 / _ROOT_3 * FROM_SEQUENCE[:, 1]
    return _assemble(
        nodes,
        branches,
        connections,
        (source.bus, _source_admittance(source, source_kv), source_v),
        has_transformer=bool(branches) and branches[0].buses == head_buses,
    )


def _check_counts(sources: int, transformers: int, loads: Sequence[Load], faults: Faults) -> None:
    if sources != 1:
        faults.add("ext_grid", f"a feeder has one supply, and this has {sources}")
    if transformers > 1:
        faults.add("trafo", f"a feeder has at most one transformer, and this has {transformers}")
    if not 1 <= len(loads) <= MAX_HOUSEHOLDS:
        faults.add("load", f"a feeder has 1 to {MAX_HOUSEHOLDS} loads, and this has {len(loads)}")
    for name, count in Counter(load.name for load in loads).items():
        if count > 1:
            faults.add(f"load {name!r}", f"{count} loads have this name; homes need distinct names")


def _supplied_buses(buses: Iterable[int], branches: Sequence[_Branch], source: int) -> list[int]:
    position = {bus: k for k, bus in enumerate(buses)}
    if source not in position:
        return []
    graph = sparse.lil_array((len(position), len(position)))
    for branch in branches:
        if all(bus in position for bus in branch.buses):
            graph[position[branch.buses[0]], position[branch.buses[1]]] = 1
    _, island = connected_components(graph.tocsr(), directed=False)
    return [bus for bus, k in position.items() if island[k] == island[position[source]]]


def _assemble(
    nodes: Mapping[int, tuple[int, ...]],
    branches: Sequence[_Branch],
    connections: tuple[Connection, ...],
    source: tuple[int, Complexes, Complexes],
    has_transformer: bool,
) -> Circuit:
    """The transformer, if there is one, is the first branch."""

    def selection(chosen: Sequence[int]) -> sparse.csr_array:
        entries = np.ones(len(chosen)), (np.arange(len(chosen)), np.array(chosen, dtype=int))
        return sparse.csr_array(entries, shape=(len(chosen), 3 * len(nodes)))

    source_bus, source_admittance, source_v = source
    at_ends = selection([n for branch in branches for bus in branch.buses for n in nodes[bus]])
    blocks = [sparse.coo_array(branch.admittance) for branch in branches]
    current = sparse.csr_array(
        sparse.block_diag(blocks or [sparse.coo_array((0, 0), dtype=complex)]) @ at_ends
    )
    admittance = sparse.csr_array(at_ends.T @ current)
    at_source = selection(nodes[source_bus])
    supply = Tap(nodes[source_bus], at_source @ admittance)
    return Circuit(
        admittance=admittance,
        source_admittance=sparse.csr_array(
            at_source.T @ sparse.csr_array(source_admittance) @ at_source
        ),
        source_current_a=np.asarray(at_source.T @ (source_admittance @ source_v)),
        connections=connections,
        conductor_branches=tuple(branch.name for branch in branches for _ in range(6)),
        conductor_in_transformer=np.arange(6 * len(branches)) < 6 * has_transformer,
        # Both ends count the same way, so that equal currents can be recognised.
        conductor_current=sparse.csr_array(
            sparse.diags_array(np.tile([1.0, 1, 1, -1, -1, -1], len(branches))) @ current
        ),
        conductor_rating_a=np.repeat([branch.rating_a for branch in branches], 3),
        supply=supply,
        head=Tap(nodes[branches[0].buses[1]], -current[3:6]) if has_transformer else supply,
    )


def _line(line: Line, frequency_hz: float) -> _Branch:
    series_km, shunt_km = line.length_km / line.parallel, line.length_km * line.parallel
    omega = 2 * math.pi * frequency_hz
    admittance = line_admittance(
        complex(line.r0_ohm_per_km, line.x0_ohm_per_km) * series_km,
        complex(line.r_ohm_per_km, line.x_ohm_per_km) * series_km,
        complex(line.g0_us_per_km * 1e-6, omega * line.c0_nf_per_km * 1e-9) * shunt_km,
        complex(line.g_us_per_km * 1e-6, omega * line.c_nf_per_km * 1e-9) * shunt_km,
    )
    rating_a = 1000 * line.max_i_ka * line.df * line.parallel
    return _Branch(line.name, (line.from_bus, line.to_bus), admittance, (rating_a, rating_a))


def _transformer(unit: Transformer) -> _Branch:
    taps = 0 if unit.tap_pos is None else unit.tap_pos - unit.tap_neutral
    tap = 1 + taps * unit.tap_step_percent / 100
    hv_kv = unit.vn_hv_kv * (tap if unit.tap_side == "hv" else 1)
    lv_kv = unit.vn_lv_kv * (tap if unit.tap_side == "lv" else 1)
    rating_mva = unit.sn_mva * unit.parallel
    base_ohm = lv_kv**2 / rating_mva

    def phasor(magnitude: float, real: float) -> complex:
        return complex(real, math.sqrt(max(magnitude**2 - real**2, 0)))

    iron = unit.pfe_kw / 1000 / unit.sn_mva
    # pandapower's zero sequence is a T section whose high-voltage end the delta shorts.
    leakage0 = phasor(unit.vk0_percent, unit.vkr0_percent) / 100
    core0 = abs(leakage0) * unit.mag0_percent / 100 * cmath.rect(1, math.atan2(1, unit.mag0_rx))
    high0 = unit.si0_hv_partial * leakage0
    admittance = delta_wye_admittance(
        ratio=cmath.rect(hv_kv / lv_kv, math.radians(unit.shift_degree)),
        z0_ohm=(leakage0 - high0 + high0 * core0 / (high0 + core0)) * base_ohm,
        z1_ohm=phasor(unit.vk_percent, unit.vkr_percent) / 100 * base_ohm,
        magnetising_s=phasor(unit.i0_percent / 100, iron).conjugate() / base_ohm,
    )
    line_kva = 1000 * rating_mva * unit.df / _ROOT_3
    ratings_a = (line_kva / unit.vn_hv_kv, line_kva / unit.vn_lv_kv)
    return _Branch(unit.name, (unit.hv_bus, unit.lv_bus), admittance, ratings_a)


def _source_admittance(source: Source, nominal_kv: float) -> Complexes:
    fault_ohm = _VOLTAGE_FACTOR * nominal_kv**2 / source.s_sc_max_mva
    x_ohm = fault_ohm / math.hypot(source.rx_max, 1)
    return from_sequences(
        zero=1 / (x_ohm * source.x0x_max * complex(source.r0x0_max, 1)),
        positive=_STIFF_SOURCE_MVA / nominal_kv**2,
        negative=1 / (x_ohm * complex(source.rx_max, 1)),
    )
