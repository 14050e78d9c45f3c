"""Builds an island from its tables, and finds what the schema alone cannot see to be wrong."""

import math
from collections import Counter
from collections.abc import Iterator

from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from feederflex_inputs.phrases import listed
from feederflex_physics.island.cell import MOST_CELL_W, Pack
from feederflex_physics.island.network import Converter, Filter, Island, Kind, Line, Resistor
from feederflex_physics.wall_clock import DAY_S
from feederflex_protocols.files.validation import Faults
from feederflex_sims.island.schema import (
    MAX_BUSES,
    MAX_CONVERTERS,
    MAX_LOADS,
    BatteryTable,
    ConverterTable,
    IslandScenario,
    IslandTable,
    LineTable,
    LoadTable,
)


def parts_of(name: str, table: LoadTable) -> list[tuple[str, str]]:
    """The name and bus of each part of a load."""
    return [(f"{name}-{bus}" if len(table.buses) > 1 else name, bus) for bus in table.buses]


def build_island(scenario: IslandScenario, origin: str) -> Island:
    faults, table = Faults(origin), scenario.island
    names = [bus for line in table.lines for bus in line.buses]
    buses = tuple(dict.fromkeys(names or [next(iter(scenario.batteries.values())).bus]))

    def bus_at(key: str, name: str) -> int:
        if name in buses:
            return buses.index(name)
        faults.add(key, f"no line reaches a bus {name!r}; the island has {listed(buses)}")
        return 0

    def converter(
        key: str, name: str, kind: Kind, bus: str, own: ConverterTable, pack: Pack | None = None
    ) -> Converter:
        idle_a = (
            table.voltage_v / math.sqrt(3) * 2e-6 * math.pi * table.frequency_hz * own.filter_uf
        )
        if idle_a >= own.current_a:
            cause = f"the capacitor alone takes {idle_a:.0f} A of current_a = {own.current_a:g}"
            faults.add(f"{key.rpartition('.')[0]}.filter_uf", cause)
        return Converter(name, kind, bus_at(key, bus), own.current_a, _filter(own), pack)

    converters = [
        converter(f"batteries.{name}.bus", name, "battery", own.bus, own, _pack(name, own, faults))
        for name, own in scenario.batteries.items()
    ] + [converter(f"pv.{name}.bus", name, "pv", own.bus, own) for name, own in scenario.pv.items()]
    resistors = []
    for name, load in scenario.loads.items():
        for part, bus in parts_of(name, load):
            if load.kind == "resistive":
                resistors.append(Resistor(part, bus_at(f"loads.{name}.buses", bus)))
            else:
                converters.append(converter(f"loads.{name}.buses", part, "load", bus, load))
    lines = tuple(_line(line, table, buses) for line in table.lines)
    island = Island(
        table.voltage_v, table.frequency_hz, buses, lines, tuple(converters), tuple(resistors)
    )
    for place, cause in (*_circuit_faults(island), *_table_faults(scenario)):
        faults.add(place, cause)
    faults.raise_any()
    return island


def _filter(table: ConverterTable) -> Filter:
    own = table.filter_ohm, table.filter_mh / 1e3, table.filter_uf / 1e6
    return Filter(*own, table.coupling_ohm, table.coupling_mh / 1e3)


def _line(line: LineTable, table: IslandTable, buses: tuple[str, ...]) -> Line:
    km, (start, end) = line.length_m / 1000, map(buses.index, line.buses)
    mh_per_km = table.mh_per_km if line.mh_per_km is None else line.mh_per_km
    return Line(start, end, km * (line.ohm_per_km or table.ohm_per_km), km * mh_per_km / 1000)


def _pack(name: str, table: BatteryTable, faults: Faults) -> Pack:
    cells = table.cells_in_series * table.cells_in_parallel
    if table.power_kw > (most_kw := cells * MOST_CELL_W / 1000):
        cause = f"{cells:,} cells give {most_kw:g} kW at most; add to cells_in_parallel"
        faults.add(f"batteries.{name}.power_kw", cause)
    if table.soc_min >= table.soc_max:
        faults.add(f"batteries.{name}.soc_min", f"should be below soc_max, {table.soc_max:g}")
    return Pack(cells, table.power_kw, table.soc_min, table.soc_max)


def _circuit_faults(island: Island) -> Iterator[tuple[str, str]]:
    sizes = {
        "buses": (len(island.buses), MAX_BUSES),
        "converters": (len(island.converters), MAX_CONVERTERS),
        "resistive loads": (len(island.resistors), MAX_LOADS),
    }
    for what, (count, most) in sizes.items():
        if count > most:
            yield "", f"the island has {count} {what}, and the limit is {most}"
    for name, count in Counter(island.households).items():
        if count > 1:
            yield "", f"{count} batteries, PV arrays or loads are named {name!r}"
    for k, line in enumerate(island.lines):
        if line.start == line.end:
            yield f"island.lines[{k}].buses", "a line joins two different buses"
    ends = [line.start for line in island.lines], [line.end for line in island.lines]
    graph = coo_array(([1] * len(island.lines), ends), shape=(len(island.buses),) * 2)
    part = connected_components(graph, directed=False)[1]
    if apart := [bus for bus, own in zip(island.buses, part, strict=True) if own != part[0]]:
        yield "island.lines", f"nothing joins {listed(apart)} to {island.buses[0]}"


def _table_faults(scenario: IslandScenario) -> Iterator[tuple[str, str]]:
    table = scenario.island
    if scenario.mpc.horizon_steps * scenario.time.step_s > DAY_S:
        yield "mpc.horizon_steps", "the horizon should be a day at most"
    if not table.voltage_min_pu <= table.fallback_voltage_pu <= table.voltage_max_pu:
        yield "island.fallback_voltage_pu", "should be within the voltage limits"
    if 2 * scenario.mpc.margin_pu >= table.voltage_max_pu - table.voltage_min_pu:
        yield "mpc.margin_pu", "leaves no room between the voltage limits"
    for name, load in scenario.loads.items():
        given = load.model_fields_set
        if load.names_a_file and (keys := sorted(given & {"mean_kw", "profile"})):
            yield f"loads.{name}.{keys[0]}", "is not for a file, which `scale` makes larger"
        if not load.names_a_file and load.mean_kw is None:
            yield f"loads.{name}.mean_kw", "missing; or name a file in `source`"
        if load.kind == "resistive" and (keys := sorted(given & set(ConverterTable.model_fields))):
            yield f"loads.{name}.{keys[0]}", "only a constant-power load has a converter"
    for key, tables in (("pv", scenario.pv), ("loads", scenario.loads)):
        for name, own in tables.items():
            if own.source == "feeder":
                yield f"{key}.{name}.source", "an island has no feeder; 'bundled', or a file"
