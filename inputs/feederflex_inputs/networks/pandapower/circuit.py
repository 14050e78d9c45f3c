"""The circuit that pandapower's three-phase power flow solves, built from a network's tables."""

import cmath
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from feederflex_inputs.networks.pandapower.homes import Home
from feederflex_inputs.networks.pandapower.net import (
    Bus,
    Line,
    PandapowerNet,
    Shunt,
    Source,
    Transformer,
    elements,
)
from feederflex_inputs.networks.pandapower.selection import whole_feeder
from feederflex_physics.arrays import Complexes
from feederflex_physics.assembly import Branch, Supply, Winding, assemble
from feederflex_physics.circuit import Circuit, Connection
from feederflex_physics.elements import (
    from_sequences,
    line_admittance,
    t_section,
    transformer_admittance,
)
from feederflex_physics.network import FROM_SEQUENCE
from feederflex_protocols.files.validation import Faults

Nodes = Mapping[int, tuple[int, ...]]
_ROOT_3 = math.sqrt(3)
_VOLTAGE_FACTOR = 1.1  # IEC 60909's c, with which pandapower turns fault level into impedance
# pandapower holds the positive sequence ideally. This drops under 1e-8 pu for each MVA.
_STIFF_SOURCE_MVA = 1e8
# To earth, per unit, so that an unearthed winding still has a voltage.
_STRAY_ADMITTANCE_PU = 1e-8


def build_circuit(net: PandapowerNet, homes: Sequence[Home], source_pu: float | None) -> Circuit:
    """`net` is one feeder, as `select_feeder` leaves it."""
    buses = elements(net, "bus", Bus, Faults(net.origin))
    nodes = {bus: (3 * k, 3 * k + 1, 3 * k + 2) for k, bus in enumerate(buses)}
    base_v = {index: bus.vn_kv * 1000 / _ROOT_3 for index, bus in buses.items()}
    lines, transformers = net.rows("line", Line), net.rows("trafo", Transformer)
    choice = whole_feeder(net)
    branches = [
        *(_transformer(unit, nodes) for unit in transformers),
        *(_line(line, nodes, net.frequency_hz) for line in lines),
        *(_shunt(each, nodes, buses[each.bus].vn_kv) for each in net.rows("shunt", Shunt)),
    ]
    on_feeder = {node for bus in choice.feeder_buses for node in nodes[bus]}
    head = [
        Winding((k,), nodes[unit.lv_bus])
        for k, unit in enumerate(transformers)
        if choice.zone[unit.lv_bus] in choice.head_zones
    ]
    supplies = [
        Supply(
            nodes[source.bus],
            _source_admittance(source, buses[source.bus].vn_kv),
            cmath.rect(source_pu or source.vm_pu, math.radians(source.va_degree))
            * base_v[source.bus]
            * FROM_SEQUENCE[:, 1],
        )
        for source in net.rows("ext_grid", Source)
    ]
    return assemble(
        3 * len(nodes),
        [replace(each, upstream=on_feeder.isdisjoint(each.nodes)) for each in branches],
        supplies,
        [_connection(home, nodes[home.bus], base_v[home.bus]) for home in homes],
        head,
        "delta" if head and all(home.delta for home in homes) else "star",
    )


def _connection(home: Home, nodes: tuple[int, ...], base_v: float) -> Connection:
    place = Connection(home.name, nodes, home.phases, base_v)
    if home.delta:
        return replace(place, across=(*nodes[1:], nodes[0]), spans=(_ROOT_3,) * 3)
    return place


def _shunt(shunt: Shunt, nodes: Nodes, bus_kv: float) -> Branch:
    """As in pandapower, it has no path for the zero sequence."""
    siemens = shunt.step * complex(shunt.p_mw, -shunt.q_mvar) / (shunt.vn_kv or bus_kv) ** 2
    admittance = np.kron(np.diag([1, 0]), from_sequences(0, siemens, siemens)).astype(complex)
    return Branch(shunt.name, (*nodes[shunt.bus], None, None, None), admittance, np.full(6, np.inf))


def _line(line: Line, nodes: Nodes, frequency_hz: float) -> Branch:
    series_km, shunt_km = line.length_km / line.parallel, line.length_km * line.parallel
    omega = 2 * math.pi * frequency_hz
    admittance = line_admittance(
        complex(line.r0_ohm_per_km, line.x0_ohm_per_km) * series_km,
        complex(line.r_ohm_per_km, line.x_ohm_per_km) * series_km,
        complex(line.g0_us_per_km * 1e-6, omega * line.c0_nf_per_km * 1e-9) * shunt_km,
        complex(line.g_us_per_km * 1e-6, omega * line.c_nf_per_km * 1e-9) * shunt_km,
    )
    rating_a = 1000 * line.max_i_ka * line.df * line.parallel
    ends = nodes[line.from_bus] + nodes[line.to_bus]
    return Branch(line.name, ends, admittance, np.full(6, rating_a), is_line=True)


def _phasor(magnitude: float, real: float) -> complex:
    return complex(real, math.copysign(math.sqrt(max(magnitude**2 - real**2, 0)), magnitude))


def _zero_sequence_arms_pu(unit: Transformer) -> tuple[complex, complex, complex]:
    """The high-voltage, low-voltage and magnetising arms of pandapower's T section."""
    leakage = _phasor(unit.vk0_percent, unit.vkr0_percent) / 100
    core = abs(leakage) * unit.mag0_percent / 100 * cmath.rect(1, math.atan2(1, unit.mag0_rx))
    return unit.si0_hv_partial * leakage, (1 - unit.si0_hv_partial) * leakage, core


def earthing_impedance_pu(unit: Transformer) -> complex:
    """The zero-sequence impedance from the low-voltage side, of a unit that passes none on."""
    high, low, core = _zero_sequence_arms_pu(unit)
    if unit.windings == "yyn":
        return low + core
    products = high * low + low * core + core * high
    if unit.windings == "yzn":  # pandapower's own rule, as it is where `net.sn_mva` is 1
        return products / (high + low * core / (low + core)) * _ROOT_3 / 2
    return products / (high + core)  # the delta shorts the high-voltage arm


def _transformer(unit: Transformer, nodes: Nodes) -> Branch:
    hv_kv, lv_kv, shift_degree = unit.tapped
    rating_mva = unit.sn_mva * unit.parallel
    base_ohm = lv_kv**2 / rating_mva
    ratio = cmath.rect(hv_kv / lv_kv, math.radians(shift_degree))
    series_ohm = _phasor(unit.vk_percent, unit.vkr_percent) / 100 * base_ohm
    high_ohm = complex(
        series_ohm.real * unit.leakage_resistance_ratio_hv,
        series_ohm.imag * unit.leakage_reactance_ratio_hv,
    )
    iron = unit.pfe_kw / 1000 / unit.sn_mva
    magnetising_s = _phasor(unit.i0_percent / 100, iron).conjugate() / base_ohm
    high, low, core = (arm * base_ohm for arm in _zero_sequence_arms_pu(unit))
    # An unearthed winding is nearly open in the zero sequence.
    zero = np.diag([1 / hv_kv**2, 1 / lv_kv**2]) * -1j * _STRAY_ADMITTANCE_PU * rating_mva
    if unit.windings == "ynyn":
        zero = t_section(high, low, 1 / core, ratio)
    elif unit.windings.endswith("n"):
        zero[1, 1] = 1 / (earthing_impedance_pu(unit) * base_ohm)
    elif unit.windings.startswith("yn"):
        beyond = low * core / (low + core) if unit.windings == "ynd" else core
        zero[0, 0] = 1 / ((high + beyond) * abs(ratio) ** 2)
    positive = t_section(high_ohm, series_ohm - high_ohm, magnetising_s, ratio)
    admittance = transformer_admittance(zero, positive)
    line_kva = 1000 * rating_mva * unit.df / _ROOT_3
    ratings_a = (line_kva / unit.vn_hv_kv, line_kva / unit.vn_lv_kv)
    ends = nodes[unit.hv_bus] + nodes[unit.lv_bus]
    return Branch(unit.name, ends, admittance, np.repeat(ratings_a, 3), is_transformer=True)


def negative_admittance_mva(source: Source) -> complex:
    """In per unit of 1 MVA."""
    return source.s_sc_max_mva / _VOLTAGE_FACTOR / cmath.rect(1, math.atan2(1, source.rx_max))


def _source_admittance(source: Source, nominal_kv: float) -> Complexes:
    fault_ohm = _VOLTAGE_FACTOR * nominal_kv**2 / source.s_sc_max_mva
    x_ohm = fault_ohm / math.hypot(source.rx_max, 1)
    return from_sequences(
        zero=1 / (x_ohm * source.x0x_max * complex(source.r0x0_max, 1)),
        positive=_STIFF_SOURCE_MVA / nominal_kv**2,
        negative=1 / (x_ohm * complex(source.rx_max, 1)),
    )
