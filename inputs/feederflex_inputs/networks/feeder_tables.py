"""A feeder from plain CSV tables: `lines.csv`, `homes.csv`, and perhaps `supply.csv`."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import cycle
from pathlib import Path
from typing import Any

from feederflex_inputs.networks.feeder_model import MAX_BUSES, MAX_HOUSEHOLDS, FeederModel
from feederflex_inputs.networks.pandapower.defaults import NO_MAGNETISING_PERCENT, STIFF_SUPPLY
from feederflex_inputs.networks.pandapower.model import PandapowerFeeder
from feederflex_inputs.networks.pandapower.net import (
    NotNegative,
    PandapowerNet,
    Positive,
    PowerFactor,
    Share,
)
from feederflex_inputs.networks.table_script import scripted
from feederflex_inputs.networks.table_wiring import Connected, Supply
from feederflex_inputs.networks.zones import components
from feederflex_inputs.phrases import in_prose
from feederflex_inputs.rows import PhaseLetters, Row, read_rows
from feederflex_physics.converter import kvar_per_kw
from feederflex_physics.errors import InputError
from feederflex_protocols.files.validation import Faults

_PRIMARY_KV = 20.0  # of no consequence, since the supply is stiff


class _Line(Row):
    name: str = ""
    from_bus: str
    to_bus: str
    length_m: Positive
    r_ohm_per_km: NotNegative
    x_ohm_per_km: NotNegative
    r0_ohm_per_km: NotNegative | None = None
    x0_ohm_per_km: NotNegative | None = None
    rating_a: Positive | None = None


class HomeRow(Row):
    name: str = ""
    bus: str
    phase: PhaseLetters = ""
    connection: Connected | None = None
    load_kw: float = 0
    load_kvar: float = 0
    pv_kw: NotNegative = 0
    battery_kwh: NotNegative = 0
    battery_kw: NotNegative = 0
    pv_phase: PhaseLetters = ""
    inverter_kva: NotNegative = 0
    pv_power_factor: PowerFactor = 1
    battery_phase: PhaseLetters = ""
    battery_soc_min: Share | None = None


def read_feeder_tables(path: Path, transformer: str | None) -> FeederModel:
    """`path` is the folder or one of the tables, whose names may share a prefix or a suffix."""
    files, notes = _find_tables(path), list[str]()
    lines = read_rows(files["lines"], _Line, 2 * MAX_BUSES, notes)
    homes = read_rows(files["homes"], HomeRow, MAX_HOUSEHOLDS, notes)
    if files["supply"].exists():
        (supply,) = read_rows(files["supply"], Supply, 1, notes)
    else:
        supply = Supply(bus=_root(lines, files.pop("supply")))
        notes.append(f"no supply table; assumed a stiff 400 V at bus {supply.bus}")
    zone = components((), ((each.from_bus.casefold(), each.to_bus.casefold()) for each in lines))
    faults = Faults(str(path))
    if supply.bus.casefold() not in zone:
        faults.add("supply", f"no line reaches its bus {supply.bus}")
    faults.raise_any()
    for home in homes:
        if zone.get(home.bus.casefold()) != zone[supply.bus.casefold()]:
            faults.add(home.name or home.bus, f"its bus {home.bus} is not connected to the supply")
    placed = _on_ports(homes, supply, faults, notes)
    faults.raise_any()
    net = PandapowerNet(str(path), _tables(lines, placed, supply), 50.0)
    feeder = PandapowerFeeder.select(net, transformer, *files.values())
    feeder = replace(feeder, warnings=(*notes, *feeder.warnings))
    return feeder if supply.is_balanced else scripted(feeder, supply.phase_v, supply.sources)


def _on_ports(
    homes: list[HomeRow], supply: Supply, faults: Faults, notes: list[str]
) -> list[HomeRow]:
    """Each with a name, its `connection`, and the letters of ports in place of its phases."""
    placed, turns = [], dict[tuple[str, ...], Iterator[str]]()
    for number, home in enumerate(homes, 1):
        name, connection = home.name or f"home{number}", home.connection or supply.connection
        usual = supply.usual_phases(connection)
        phase = home.phase or next(turns.setdefault(usual, cycle(usual)))
        given = {"phase": phase, "pv_phase": home.pv_phase, "battery_phase": home.battery_phase}
        try:
            ports = {key: text and supply.ports(text, connection) for key, text in given.items()}
            placed.append(home.model_copy(update={"name": name, "connection": connection, **ports}))
        except ValueError as error:
            faults.add(name, str(error))
    if turns and supply.wiring != "single-phase":
        put = " or ".join(in_prose(each) + " in turn" * (len(each) > 1) for each in turns)
        notes.append(
            f"{sum(not h.phase for h in homes)} homes name no phase; they are put on {put}"
        )
    return placed


def _find_tables(path: Path) -> dict[str, Path]:
    folder, given = (path, "lines.csv") if path.is_dir() else (path.parent, path.name.lower())
    if not folder.is_dir():
        raise InputError(f"{path}: No such file or directory")
    present = {each.name.lower(): each for each in folder.iterdir()}
    parts = re.fullmatch("(.*)(?:lines|homes|supply)(.*)", given)
    names = {k: f"{parts[1]}{k}{parts[2]}" for k in ("lines", "homes", "supply")} if parts else {}
    if names.get("lines") not in present:
        raise InputError(
            f"{path}: a feeder in tables is lines.csv with homes.csv beside it;"
            " for an OpenDSS feeder, name its master script"
        )
    return {kind: present.get(name, folder / name) for kind, name in names.items()}


def _root(lines: list[_Line], supply_file: Path) -> str:
    """The one bus that lines only leave."""
    reached = {line.to_bus.casefold() for line in lines}
    roots = {
        e.from_bus.casefold(): e.from_bus for e in lines if e.from_bus.casefold() not in reached
    }
    if len(roots) != 1:
        raise InputError(f"{supply_file}: missing, and the lines do not show which bus is supplied")
    return roots.popitem()[1]


def _tables(lines: list[_Line], homes: list[HomeRow], supply: Supply) -> dict[str, Any]:
    labels = {bus.casefold(): bus for line in lines for bus in (line.from_bus, line.to_bus)}
    index = {bus: k for k, bus in enumerate(labels)}
    nominal_kv, fed = supply.nominal_v / 1000, index[supply.bus.casefold()]
    rows: dict[str, list[dict[str, Any]]] = {
        "bus": [{"label": label, "vn_kv": nominal_kv} for label in labels.values()],
        "ext_grid": [{"bus": fed, "vm_pu": supply.voltage_pu, **STIFF_SUPPLY}],
        "line": [
            line.model_dump(exclude={"length_m", "rating_a"})
            | {
                "name": line.name or f"{line.from_bus}-{line.to_bus}",
                "from_bus": index[line.from_bus.casefold()],
                "to_bus": index[line.to_bus.casefold()],
                "length_km": line.length_m / 1000,
                "max_i_ka": line.rating_a and line.rating_a / 1000,
            }
            for line in lines
        ],
        **{name: [] for name in ("asymmetric_load", "sgen", "storage")},
    }
    if supply.transformer_kva:
        rows["bus"].append({"label": f"{supply.bus} (primary)", "vn_kv": _PRIMARY_KV})
        rows["ext_grid"][0]["bus"] = len(index)
        rows["trafo"] = [
            {
                **{"name": "transformer", "hv_bus": len(index), "lv_bus": fed},
                **{"vn_hv_kv": _PRIMARY_KV, "vn_lv_kv": nominal_kv},
                **dict.fromkeys(("vk_percent", "vk0_percent"), supply.vk_percent),
                "vkr_percent": supply.vkr_percent,
                "sn_mva": supply.transformer_kva / 1000,
                "vector_group": "Dy" if supply.wiring == "it" else "Dyn",
                "mag0_percent": NO_MAGNETISING_PERCENT,
            }
        ]
    for home in homes:
        name, bus = home.name, index[home.bus.casefold()]
        at = {"bus": bus, "phases": home.phase, "home": name, "type": home.connection}
        power = {"p_mw": home.load_kw / 1000, "q_mvar": home.load_kvar / 1000}
        rows["asymmetric_load"].append({"name": name, **at, **power})
        if home.pv_kw:
            rows["sgen"].append(at | _array(home, str(at["phases"])))
        if home.battery_kwh:
            rows["storage"].append(at | _battery(home))
    return {name: dict(enumerate(each)) for name, each in rows.items()}


def _array(home: HomeRow, load_phases: str) -> dict[str, Any]:
    return {
        "p_mw": home.pv_kw / 1000,
        "q_mvar": -home.pv_kw / 1000 * kvar_per_kw(home.pv_power_factor),
        "sn_mva": home.inverter_kva / 1000,
        "phases": home.pv_phase or load_phases,
    }


def _battery(home: HomeRow) -> dict[str, Any]:
    """With no phase of its own, it is where the scenario puts batteries."""
    capacity_mwh, soc_min = home.battery_kwh / 1000, home.battery_soc_min
    return {
        "max_e_mwh": capacity_mwh,
        "min_e_mwh": None if soc_min is None else soc_min * capacity_mwh,
        "sn_mva": home.battery_kw / 1000,
        "phases": home.battery_phase,
    }
