"""Elements of pandapower that are others by a different name: impedances and slack generators."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

Tables = dict[str, dict[int, dict[str, Any]]]


def restate(tables: Tables) -> None:
    """Moves them to the tables that are modelled. One that has no equivalent stays where it is."""
    for index, row in list(tables.get("impedance", {}).items()):
        with suppress(KeyError, TypeError, ArithmeticError):  # it is then refused by name
            if line := _as_line(row, tables["bus"]):
                line["name"] = row.get("name") or f"impedance{index}"
                # Below zero, so that no switch of a line that is out of service names it.
                tables["line"][-1 - index] = line
                del tables["impedance"][index]
    for index, row in list(tables.get("gen", {}).items()):
        if row.get("slack") is True:
            source = {key: row.get(key) for key in ("name", "bus", "vm_pu")}
            tables["ext_grid"][max(tables["ext_grid"], default=-1) + 1] = source
            del tables["gen"][index]


def _as_line(row: Mapping[str, Any], buses: Mapping[int, Mapping[str, Any]]) -> dict[str, Any]:
    """Nothing, unless it is alike both ways, has no shunt, and stays at one level of voltage."""
    kv, other_kv = (buses[row[end]]["vn_kv"] for end in ("from_bus", "to_bus"))
    parts = [(part, zero) for part in "rx" for zero in ("", "0")]
    is_even = all(row.get(f"{p}ft{z}_pu") == row.get(f"{p}tf{z}_pu") for p, z in parts)
    has_shunt = any(row.get(f"{p}{end}{z}_pu") for p in "gb" for end in "ft" for z in ("", "0"))
    if kv != other_kv or has_shunt or not is_even or row["rft_pu"] < 0:
        return {}
    base_ohm = kv**2 / row["sn_mva"]
    ohms = {
        f"{part}{zero}_ohm_per_km": base_ohm * value
        for part, zero in parts
        if (value := row.get(f"{part}ft{zero}_pu")) is not None
    }
    return {"from_bus": row["from_bus"], "to_bus": row["to_bus"], "length_km": 1, **ohms}
