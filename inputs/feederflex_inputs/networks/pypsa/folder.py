"""Builds the pandapower network that a PyPSA folder describes, and selects its feeder."""

import json
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from feederflex_inputs.networks.pandapower.defaults import STIFF_SUPPLY
from feederflex_inputs.networks.pandapower.model import PandapowerFeeder
from feederflex_inputs.networks.pandapower.net import PandapowerNet
from feederflex_inputs.networks.pypsa.branches import (
    FREQUENCY_HZ,
    line_row,
    standard_types,
    transformer_row,
)
from feederflex_inputs.networks.pypsa.snapshots import Snapshots
from feederflex_inputs.networks.pypsa.tables import (
    Attached,
    Branch,
    Bus,
    Folder,
    Generator,
    Line,
    LineType,
    Link,
    Load,
    OtherAttached,
    OtherLink,
    StorageUnit,
    Transformer,
    TransformerType,
)
from feederflex_inputs.networks.zones import components
from feederflex_inputs.phrases import listed
from feederflex_physics.arrays import Floats
from feederflex_protocols.files.validation import Faults

T = TypeVar("T", LineType, TransformerType)
_LOW_VOLTAGE_KV = 1
# Files that have no bearing on a power flow
_INERT = r"network|snapshots|carriers|global_constraints|sub_networks|shapes|investment_periods"


def is_pypsa(path: Path) -> bool:
    """`path` is a folder or a table in one. A feeder in plain tables has homes, and no buses."""
    names = Folder.at(path).files.keys()
    return path.exists() and "buses" in names and not any("homes" in name for name in names)


def read_pypsa(path: Path, transformer: str | None) -> PandapowerFeeder:
    folder = Folder.at(path)
    net = _Builder(folder).net()
    feeder = PandapowerFeeder.select(net, transformer, *folder.read)
    return replace(feeder, warnings=(*folder.notes, *feeder.warnings))


class _Builder:
    """What is not modelled gets a table named after it, which is refused if in the feeder."""

    def __init__(self, folder: Folder) -> None:
        self._folder, self._faults = folder, Faults(str(folder.path))
        self._buses = {bus.name: bus for bus in folder.rows("buses", Bus)}
        self._index = {name: k for k, name in enumerate(self._buses)}
        self._rows: dict[str, list[dict[str, Any]]] = defaultdict(list)
        self._snapshots, self._profiles = Snapshots(folder), dict[str, list[float]]()

    def net(self) -> PandapowerNet:
        folder = self._folder
        lines, units = folder.rows("lines", Line), folder.rows("transformers", Transformer)
        loads, generators = folder.rows("loads", Load), folder.rows("generators", Generator)
        storage = folder.rows("storage_units", StorageUnit)
        if not loads:
            self._faults.add("loads.csv", "missing or empty, and each load of PyPSA's is a home")
        self._require_buses("lines", lines)
        self._require_buses("transformers", units)
        self._require_buses("loads", loads)
        self._require_buses("generators", generators)
        self._require_buses("storage_units", storage)
        self._faults.raise_any()
        self._add_buses()
        self._add_branches(lines, units)
        slack = self._add_supply(generators, [*lines, *units])
        self._add_loads(loads)
        self._add_generators([each for each in generators if each.name not in slack])
        self._add_storage(storage)
        self._add_the_rest()
        self._faults.raise_any()
        tables = {name: dict(enumerate(rows)) for name, rows in self._rows.items()}
        return PandapowerNet(str(folder.path), tables, FREQUENCY_HZ, self._profiles)

    def _require_buses(self, table: str, rows: Sequence[Link | Attached]) -> None:
        for row in rows:
            for bus in (row.bus0, row.bus1) if isinstance(row, Link) else (row.bus,):
                if bus not in self._buses:
                    self._faults.add(
                        f"{table}.csv, {row.name}", f"buses.csv has no bus {bus!r:.60}"
                    )

    def _refuse(self, what: str, **buses: str) -> None:
        self._rows[what].append({key: self._index[bus] for key, bus in buses.items()})

    def _add_buses(self) -> None:
        placed = any(bus.x or bus.y for bus in self._buses.values())
        for bus in self._buses.values():
            geo = json.dumps({"coordinates": [bus.x, bus.y]}) if placed else None
            self._rows["bus"].append({"label": bus.name, "vn_kv": bus.v_nom, "geo": geo})
            if bus.carrier.upper() == "DC":
                self._refuse(f"buses.csv, {bus.name} (direct current)", bus=bus.name)

    def _add_branches(self, lines: list[Line], units: list[Transformer]) -> None:
        nominal_kv = {name: bus.v_nom for name, bus in self._buses.items()}
        line_types = self._types("line", LineType, lines)
        unit_types = self._types("transformer", TransformerType, units)
        branches: list[Line | Transformer] = [*lines, *units]
        for each in branches:
            try:
                if isinstance(each, Line):
                    if nominal_kv[each.bus0] != nominal_kv[each.bus1]:
                        raise ValueError("it joins buses that differ in v_nom")
                    row = line_row(each, line_types.get(each.type), nominal_kv[each.bus0])
                    row |= {"from_bus": each.bus0, "to_bus": each.bus1}
                else:
                    row = transformer_row(each, unit_types.get(each.type), nominal_kv)
            except ValueError as error:
                self._faults.add(f"{type(each).__name__.lower()}s.csv, {each.name}", str(error))
                continue
            row |= {key: self._index[bus] for key, bus in row.items() if key.endswith("_bus")}
            self._rows["line" if isinstance(each, Line) else "trafo"].append(
                row | {"name": each.name}
            )

    def _types(self, table: str, kind: type[T], rows: Sequence[Branch]) -> Mapping[str, T]:
        """A type outranks r and x. Where it is unknown and they are given, it is only a label."""
        known: dict[str, Any] = {
            each.name: each for each in self._folder.rows(f"{table}_types", kind)
        }
        if any(row.type and row.type not in known for row in rows):
            known = standard_types()[kind is TransformerType] | known
        unknown = [row for row in rows if row.type and row.type not in known]
        for name in dict.fromkeys(row.type for row in unknown if not (row.r or row.x)):
            cause = f"{name!r:.60} is no standard type; add it to {table}_types.csv"
            self._faults.add(f"{table}s.csv, type", cause)
        self._faults.raise_any()
        if labels := dict.fromkeys(row.type for row in unknown):
            note = f"{table}s.csv: r and x were used, as these types are unknown: {listed(labels)}"
            self._folder.notes.append(note)
        return known

    def _add_supply(self, generators: list[Generator], branches: list[Branch]) -> set[str]:
        """Returns the generators that stand for it."""
        buses = [each.bus for each in generators if each.control.lower() == "slack"]
        buses = buses or [b.name for b in self._buses.values() if b.control.lower() == "slack"]
        island = components(self._buses, ((each.bus0, each.bus1) for each in branches))
        if not buses:
            # ding0 keeps the primary substation apart. PyPSA takes the first generator or bus.
            above = self._folder.rows("transformers_hvmv", OtherLink)
            wired = {bus for each in branches for bus in (each.bus0, each.bus1)} or {*self._buses}
            ends = [bus for each in above for bus in (each.bus1, each.bus0) if bus in wired]
            sources = [each.bus for each in generators if not each.is_solar and each.bus in wired]
            every = [*sources, *(bus for bus in self._buses if bus in wired)]
            buses = ends[:1] or [max(every, key=lambda bus: self._buses[bus].v_nom)]
            self._folder.notes.append(f"no generator is the slack; the supply is at bus {buses[0]}")
        supplied = {island[bus]: bus for bus in reversed(buses)}.values()
        for bus in supplied:
            row = {"bus": self._index[bus], "vm_pu": self._buses[bus].v_mag_pu_set}
            self._rows["ext_grid"].append(row | STIFF_SUPPLY)
        return {
            each.name
            for each in generators
            if each.bus in supplied and (each.control.lower() == "slack" or not each.is_solar)
        }

    def _shaped(self, profile: str, values: Floats | None, static: float) -> float:
        """The size by which the profile is scaled, or the mean where there can be none."""
        if values is None:
            return static
        peak = float(values[np.abs(values).argmax()])
        if peak and (shape := self._snapshots.shape(values / peak)):
            self._profiles[profile] = shape
            return peak
        return float(values.mean())

    def _add_loads(self, loads: list[Load]) -> None:
        p_mw, q_mvar = (self._snapshots.varying(f"loads-{part}_set") for part in "pq")
        for load in loads:
            row = {"name": load.name, "bus": self._index[load.bus], "profile": f"load {load.name}"}
            p = self._shaped(f"{row['profile']}_pload", p_mw.get(load.name), load.p_set)
            q = self._shaped(f"{row['profile']}_qload", q_mvar.get(load.name), load.q_set)
            self._rows["load"].append(row | {"p_mw": -load.sign * p, "q_mvar": -load.sign * q})

    def _add_generators(self, generators: list[Generator]) -> None:
        set_mw, most_pu = (
            self._snapshots.varying(f"generators-{a}") for a in ("p_set", "p_max_pu")
        )
        for each in generators:
            at_home = self._buses[each.bus].v_nom < _LOW_VOLTAGE_KV
            if at_home and (each.is_solar is False or each.control.lower() != "pq"):
                why = (
                    "voltage control" if each.control.lower() != "pq" else each.carrier or each.type
                )
                self._refuse(f"generators.csv, {each.name} ({why})", bus=each.bus)
                continue
            output_mw = each.sign * set_mw[each.name] if each.name in set_mw else None
            peak_mw = each.rated_mw or abs(each.sign * each.p_set)
            peak_mw = peak_mw or (0.0 if output_mw is None else float(output_mw.max()))
            factors = most_pu.get(each.name) if output_mw is None else output_mw / (peak_mw or 1)
            row = {"name": each.name, "bus": self._index[each.bus], "profile": f"pv {each.name}"}
            if factors is not None and (shape := self._snapshots.shape(factors)):
                self._profiles[str(row["profile"])] = shape
            # The ratio to active power is what a home keeps of it.
            q_mvar = each.q_set * (peak_mw / each.p_set if each.p_set else each.sign)
            self._rows["sgen"].append(row | {"p_mw": peak_mw, "q_mvar": q_mvar})
        if unsaid := [each.name for each in generators if each.is_solar is None]:
            self._folder.notes.append(
                f"generators with no carrier are taken as PV: {listed(unsaid)}"
            )

    def _add_storage(self, storage: list[StorageUnit]) -> None:
        for each in storage:
            if each.control.lower() != "pq":
                self._refuse(f"storage_units.csv, {each.name} (voltage control)", bus=each.bus)
            elif capacity_mwh := each.rated_mw * each.max_hours:
                share = min(1.0, each.sign * each.state_of_charge_initial / capacity_mwh)
                row = {"name": each.name, "bus": self._index[each.bus], "sn_mva": each.rated_mw}
                row |= {"max_e_mwh": capacity_mwh, "min_e_mwh": 0, "soc_percent": 100 * share}
                self._rows["storage"].append(row)

    def _add_the_rest(self) -> None:
        folder = self._folder
        joins = {table: folder.rows(table, OtherLink) for table in ("links", "processes")}
        parts = {
            table: folder.rows(table, OtherAttached) for table in ("stores", "shunt_impedances")
        }
        for table, rows in (joins | parts).items():
            self._require_buses(table, rows)
        self._faults.raise_any()
        for table, links in joins.items():
            for link in links:
                self._refuse(f"{table}.csv, {link.name}", from_bus=link.bus0, to_bus=link.bus1)
        for table, attached in parts.items():
            for part in attached:
                self._refuse(f"{table}.csv, {part.name}", bus=part.bus)
        unread = [
            file.name
            for name, file in folder.files.items()
            if file not in folder.read and not re.fullmatch(_INERT, name)
        ]
        if unread:
            folder.notes.append(f"these files are not used: {listed(unread)}")
