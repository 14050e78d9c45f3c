"""Cuts a pandapower network down to one feeder, with no switches and no data missing."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from itertools import count
from typing import Any

from feederflex_inputs.networks.pandapower.defaults import about_homes, idle_taps, with_defaults
from feederflex_inputs.networks.pandapower.equivalents import Tables, restate
from feederflex_inputs.networks.pandapower.net import (
    HOME_TABLES,
    INERT,
    MODELLED,
    SWITCH_R_OVER_X,
    PandapowerNet,
    Rows,
    Switch,
    elements,
    in_service,
)
from feederflex_inputs.networks.pandapower.taps import with_tap_table
from feederflex_inputs.networks.pandapower.three_winding import star_of
from feederflex_inputs.networks.zones import (
    ALL,
    LOW_VOLTAGE_KV,
    Choice,
    Topology,
    choose_feeder,
    components,
)
from feederflex_protocols.files.validation import Faults

_ENDS = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
}
_READ = (*MODELLED, "trafo3w")
_BUS_COLUMNS = {"bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus"}


def select_feeder(net: PandapowerNet, transformer: str | None) -> tuple[PandapowerNet, list[str]]:
    """The feeder, and warnings. Selecting from the result again changes nothing."""
    faults = Faults(net.origin)
    tables = _live_tables(net, faults)
    switches = elements(net, "switch", Switch, faults)
    faults.raise_any()
    restate(tables)
    _apply_switches(tables, switches)
    _name_distinctly(tables, ("trafo", "trafo3w"))
    _name_distinctly(tables, ("line",))
    topology = _topology(tables)
    unmodelled = {name: tables.pop(name) for name in list(tables) if name not in _READ}
    controllers = unmodelled.pop("controller", {})
    # What is not modelled may be what is missing, so it is named before any home is found cut off.
    if transformer is None:
        _leave_out(unmodelled, frozenset(tables["bus"]), frozenset(tables["bus"]), faults)
    try:
        choice = choose_feeder(topology, transformer, net.origin)
    except ValueError:
        if len(tables["trafo"]) <= 1:
            faults.raise_any()
        ends = (_buses(row) for rows in unmodelled.values() for row in rows.values())
        lines = [*topology.lines, *((each[0], each[-1]) for each in ends if each)]
        choice = choose_feeder(replace(topology, lines=lines), transformer, net.origin)
    faults = Faults(net.origin)
    warnings = [*net.warnings, *choice.warnings]
    warnings += _leave_out(unmodelled, choice.buses, choice.feeder_buses, faults)
    if controllers:
        warnings.append("controllers are not run, as in pandapower; taps are held as they stand")

    three_winding = tables.pop("trafo3w")
    kept: Tables = {"bus": {k: row for k, row in tables.pop("bus").items() if k in choice.buses}}
    for name, rows in tables.items():
        within = choice.home_buses if name in HOME_TABLES else choice.buses
        kept[name] = {k: row for k, row in rows.items() if within.issuperset(_buses(row))}
    warnings += _restate_transformers(kept, three_winding, net, faults)
    warnings += _connect_units(kept, choice, faults)
    if renamed := _name_distinctly(kept, HOME_TABLES):
        warnings.append(f"homes that share a name have their index added, such as {renamed[0]!r}")
    warnings += with_defaults(kept)
    used = {row.get("profile") for name in HOME_TABLES for row in kept[name].values()}
    names = {f"{name}{end}" for name in used for end in ("", "_pload", "_qload")}
    profiles = {name: values for name, values in net.profiles.items() if name in names}
    feeder = replace(net, tables=kept, profiles=profiles)
    feeder.check(faults)
    faults.raise_any()
    return feeder, warnings + about_homes(feeder)


def whole_feeder(net: PandapowerNet) -> Choice[int]:
    """The zones of a network that `select_feeder` has left."""
    return choose_feeder(replace(_topology(net.tables), low_voltage=()), ALL, net.origin)


def _topology(tables: Mapping[str, Rows]) -> Topology[int]:
    loaded = {row["bus"] for name in HOME_TABLES[:2] for row in tables[name].values()}
    transformers = [*tables["trafo"].values(), *tables.get("trafo3w", {}).values()]
    return Topology(
        supplies=[row["bus"] for row in tables["ext_grid"].values()],
        lines=[(row["from_bus"], row["to_bus"]) for row in tables["line"].values()],
        transformers=[(row["name"], _buses(row)) for row in transformers],
        homes=[
            (str(row.get("name") or f"{name}{index}"), row["bus"])
            for name in HOME_TABLES
            for index, row in tables[name].items()
            if name in HOME_TABLES[:2] or row["bus"] not in loaded
        ],
        low_voltage=[
            bus
            for bus, row in tables["bus"].items()
            if isinstance(kv := row.get("vn_kv"), int | float) and kv <= LOW_VOLTAGE_KV
        ],
    )


def _restate_transformers(
    kept: Tables, three_winding: Rows, net: PandapowerNet, faults: Faults
) -> list[str]:
    """Leaves `kept` with two-winding transformers alone, and none that needs a table."""
    buses, notes = kept["bus"], []
    used = {k: dict(r) for k, r in three_winding.items() if len(buses.keys() & _buses(r)) > 1}
    for name, rows in (("trafo", kept["trafo"]), ("trafo3w", used)):
        for index, row in rows.items():
            try:
                row |= with_tap_table(row, net.tables.get("trafo_characteristic_table", {}))
            except LookupError as error:
                faults.add(f"{name} {index}", str(error))
    for index, row in used.items():
        notes += [f"trafo3w {index}: {note}" for note in idle_taps(row)]
        centre = max([*buses, *net.tables["bus"]]) + 1
        buses[centre] = {"name": f"{row['name']}, star point", "vn_kv": row.get("vn_hv_kv")}
        for arm in star_of(row, centre, f"trafo3w {index}", faults).values():
            if buses.keys() >= set(_buses(arm)):
                kept["trafo"][max(kept["trafo"], default=0) + 1] = arm
    return notes


def _connect_units(kept: Tables, choice: Choice[int], faults: Faults) -> list[str]:
    """Gives each load, generator and battery the `type` wye or delta."""
    earthing = [row["bus"] for row in kept["ext_grid"].values()] + [
        row["lv_bus"]
        for row in kept["trafo"].values()
        if str(row.get("vector_group") or "Dyn").lower().rstrip("0123456789").endswith("n")
    ]
    earthed = {choice.zone.get(bus) for bus in earthing}
    loads = [row for name in HOME_TABLES[:2] for row in kept[name].values()]
    in_delta = {row["bus"] for row in loads if row.get("type") == "delta"}
    in_delta -= {row["bus"] for row in loads if row.get("type") != "delta"}
    moved = 0
    for name in HOME_TABLES:
        for index, row in kept[name].items():
            if row.get("type") != "delta" and choice.zone[row["bus"]] not in earthed:
                if name.startswith("asymmetric"):
                    cause = "its transformer has no neutral, so its type should be delta"
                    faults.add(f"{name} {index}", cause)
                row["type"], moved = "delta", moved + 1
            elif row.get("type") not in ("wye", "delta"):
                row["type"] = "delta" if row["bus"] in in_delta else "wye"
    note = f"the transformer has no neutral, so balanced loads and generators are delta ({moved})"
    return [note] if moved else []


def _buses(row: Mapping[str, Any]) -> list[int]:
    return [value for key, value in row.items() if key in _BUS_COLUMNS]


def _live_tables(net: PandapowerNet, faults: Faults) -> Tables:
    """Copies of the elements that are in service, at buses that are."""
    known = net.tables.get("bus", {})
    live = in_service(known)
    tables: Tables = {name: {} for name in _READ}
    tables["bus"] = {index: dict(row) for index, row in live.items()}
    for name, rows in net.tables.items():
        if name in INERT or name in ("bus", "switch"):
            continue
        for index, row in in_service(rows).items():
            if name in _READ:
                for column in _ENDS.get(name, ("bus",)):
                    if row.get(column) not in known:
                        faults.add(f"{name} {index}, {column}", f"no bus {row.get(column)!r:.40}")
            elif "in_service" not in row and not _buses(row):
                continue  # data, such as a characteristic, and not an element
            if all(bus in live for bus in _buses(row)):
                tables.setdefault(name, {})[index] = dict(row)
    return tables


def _apply_switches(tables: Tables, switches: Mapping[int, Switch]) -> None:
    buses, ties = tables["bus"], []
    spare_bus = count(max(buses, default=0) + 1)
    spare_line = count(max([0, *tables["line"]]) + 1)
    opened = [s for s in switches.values() if not s.closed and s.bus in buses]
    for switch in opened:
        name = {"l": "line", "t": "trafo", "t3": "trafo3w"}.get(switch.et, "")
        row = tables.get(name, {}).get(switch.element, {})
        for end in _ENDS.get(name, ()):
            if row.get(end) == switch.bus:
                # The open end gets a bus of its own: a cable still charges from the other.
                row[end] = next(spare_bus)
                label = f"{name} {switch.element}, open {end}"
                buses[row[end]] = {**buses[switch.bus], "name": label}
    for switch in switches.values():
        if switch.closed and switch.et == "b" and {switch.bus, switch.element} <= buses.keys():
            if switch.z_ohm:
                tables["line"][next(spare_line)] = _switch_as_line(switch)
            else:
                ties.append((switch.bus, switch.element))
    merged = components(buses, ties)
    for rows in tables.values():
        for row in rows.values():
            row.update({key: merged[row[key]] for key in row.keys() & _BUS_COLUMNS})


def _switch_as_line(switch: Switch) -> dict[str, Any]:
    x_ohm = switch.z_ohm / math.hypot(SWITCH_R_OVER_X, 1)
    return {
        "name": switch.name,
        "from_bus": switch.bus,
        "to_bus": switch.element,
        "length_km": 1,
        "max_i_ka": switch.in_ka,
        **dict.fromkeys(("r_ohm_per_km", "r0_ohm_per_km"), SWITCH_R_OVER_X * x_ohm),
        **dict.fromkeys(("x_ohm_per_km", "x0_ohm_per_km"), x_ohm),
    }


def _leave_out(
    unmodelled: Tables, buses: frozenset[int], on_feeder: frozenset[int], faults: Faults
) -> list[str]:
    """What is not modelled is a fault on the feeder, or between two buses that are kept."""
    notes = []
    for name, rows in unmodelled.items():
        ends = [_buses(row) for row in rows.values()]
        here = [each for each in ends if buses.issuperset(each) or on_feeder.intersection(each)]
        if any(len(each) != 1 or each[0] in on_feeder for each in here):
            faults.add(name, f"this kind of element is not modelled ({len(here)} in service)")
        elif here:
            notes.append(f"{name} ({len(here)}): not modelled, and left out of the upstream grid")
    return notes


def _name_distinctly(tables: Tables, names: tuple[str, ...]) -> list[str]:
    """Names every row of these tables. Returns the names that were changed to be distinct."""
    rows = [(name, index, row) for name in names for index, row in tables[name].items()]
    for name, index, row in rows:
        row["name"] = f"{name}{index}" if row.get("name") in (None, "") else str(row["name"])
    # A load keeps its name from a generator or battery that is called the same.
    uses = Counter((name in HOME_TABLES[2:], row["name"]) for name, _, row in rows)
    taken, changed = set(), []
    for name, index, row in rows:
        if uses[name in HOME_TABLES[2:], row["name"]] > 1 or row["name"] in taken:
            while row["name"] in taken or any(uses[k, row["name"]] for k in (False, True)):
                row["name"] += f"_{index}"
            if name not in HOME_TABLES[2:]:
                changed.append(row["name"])
        taken.add(row["name"])
    return changed
