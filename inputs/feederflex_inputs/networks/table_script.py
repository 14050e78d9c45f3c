"""CSV tables as an OpenDSS script, for supplies that pandapower cannot state.

Those are a split-phase or single-phase winding, and a source whose phases differ.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

from feederflex_inputs.networks.opendss.model import OpenDssFeeder
from feederflex_inputs.networks.opendss.syntax import ScriptError, quoted
from feederflex_inputs.networks.pandapower.homes import Home
from feederflex_inputs.networks.pandapower.model import PandapowerFeeder
from feederflex_inputs.networks.pandapower.net import Line, Source, Transformer
from feederflex_physics.errors import InputError

_STIFF = "r1=0 x1=1e-7 r0=0 x0=1e-7"
_PRIMARY_KV = 10.0  # to earth; of no consequence, since the supply is stiff


def scripted(
    tables: PandapowerFeeder, phase_v: float, sources: Sequence[tuple[float, float]]
) -> OpenDssFeeder:
    """The lines, homes and transformer of `tables`, on as many phases as there are `sources`.

    Those are per unit of `phase_v` and degrees, at the unloaded bus that is supplied. Two of them
    are the legs of a split phase.
    """
    net, phases = tables.net, len(sources)
    bus = {k: re.sub(r"[^\w-]", "_", row["label"]).lower() for k, row in net.tables["bus"].items()}
    if len(set(bus.values())) < len(bus):
        bus = {k: f"{name}_{k}" for k, name in bus.items()}
    (source,), units = net.rows("ext_grid", Source), net.rows("trafo", Transformer)
    sources = sources[:1] if units and phases == 2 else sources
    source_kv = _PRIMARY_KV if units else phase_v / 1000
    try:
        lines = [
            f"new {f'vsource.phase{k + 1}' if k else 'circuit.tables'} phases=1 {_STIFF}"
            f" bus1={quoted(f'{bus[source.bus]}.{k + 1}')} basekv={source_kv} pu={pu} angle={angle}"
            for k, (pu, angle) in enumerate(sources)
        ]
        lines += [_transformer(u, bus[u.hv_bus], bus[u.lv_bus], phase_v, phases) for u in units]
        lines += [_line(e, bus[e.from_bus], bus[e.to_bus], phases) for e in net.rows("line", Line)]
        lines += [_load(home, bus[home.bus], phase_v, phases) for home in tables.places]
    except ScriptError as error:
        raise InputError(f"{net.origin}: as a name, {error}") from None
    lines.append(f"set voltagebases=[{phase_v * math.sqrt(3) / 1000}]")
    feeder = OpenDssFeeder.load("\n".join(lines), None, None, net.origin)
    places = zip(feeder.places, tables.places, strict=True)
    homes = tuple(replace(place, name=own.name, data=own.data) for place, own in places)
    return replace(feeder, places=homes, warnings=tables.warnings, files=tables.files)


def _transformer(unit: Transformer, high: str, low: str, phase_v: float, phases: int) -> str:
    kva, r = 1000 * unit.sn_mva, unit.vkr_percent
    x, kv = math.sqrt(unit.vk_percent**2 - r**2) or 1e-6, phase_v / 1000
    if phases == 2:
        # Interleaved half windings (Kersting, Distribution System Modeling and Analysis, ch. 11).
        return (
            f"new transformer.{unit.name} phases=1 windings=3 buses=[{high}.1 {low}.1.0 {low}.0.2]"
            f" kvs=[{_PRIMARY_KV} {kv} {kv}] kvas=[{kva} {kva / 2} {kva / 2}]"
            f" %rs=[{r / 2} {r} {r}] xhl={1.2 * x} xht={1.2 * x} xlt={0.8 * x}"
        )
    # From a stiff source, an earthed wye has a Dyn's impedances, and leaves each phase as it is.
    span = math.sqrt(3) if phases == 3 else 1
    return (
        f"new transformer.{unit.name} phases={phases} buses=[{high} {low}] xhl={x} %loadloss={r}"
        f" kvs=[{_PRIMARY_KV * span} {kv * span}] kvas=[{kva} {kva}]"
    )


def _line(line: Line, start: str, end: str, phases: int) -> str:
    def matrix(positive: float, zero: float) -> str:
        own, mutual = (zero + 2 * positive) / 3, (zero - positive) / 3
        return "|".join(" ".join(map(repr, [*[mutual] * row, own])) for row in range(phases))

    return (
        f"new {quoted(f'line.{line.name}')} phases={phases} bus1=[{start}] bus2=[{end}]"
        f" rmatrix=[{matrix(line.r_ohm_per_km, line.r0_ohm_per_km)}] cmatrix=[{matrix(0, 0)}]"
        f" xmatrix=[{matrix(line.x_ohm_per_km, line.x0_ohm_per_km)}]"
        f" length={line.length_km} normamps={1000 * line.max_i_ka}"
    )


def _load(home: Home, bus: str, phase_v: float, phases: int) -> str:
    nodes, count = [phase + 1 for phase in home.phases], len(home.phases)
    kv = phase_v / 1000 * (math.sqrt(3) if home.delta or count > 1 else 1)
    if home.delta and count == 1:
        nodes, kv = ([1, 2], phase_v / 500) if phases == 2 else ([nodes[0], nodes[0] % 3 + 1], kv)
    return (
        f"new {quoted(f'load.{home.name}')} phases={count} conn={'delta' if home.delta else 'wye'}"
        f" bus1=[{bus}.{'.'.join(map(str, nodes))}] kv={kv}"
        f" kw={home.data.load_kw} kvar={home.data.load_kvar}"
    )
