"""The file's own loads, generators and storage for the audit, straight from its rows.

Nothing here may come from our reading of the homes, since that is what the audit checks.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from feederflex_inputs.networks.pandapower.net import PandapowerNet
from feederflex_physics.arrays import Complexes


def own_power_kva(
    net: PandapowerNet, sites: Sequence[tuple[int, bool]], drawn_kw: Mapping[str, float]
) -> Complexes:
    """`(sites, 3)` from the elements' kW. A site is a bus, and whether it is in delta."""
    places = {site: k for k, site in enumerate(sites)}
    power_kva = np.zeros((len(sites), 3), complex)
    for label, kw in drawn_kw.items():
        table, index = label.split()
        row = net.tables[table][int(index)]
        power_kva[places[row["bus"], row.get("type") == "delta"]] += _power_kva(table, row, kw)
    return power_kva


def _power_kva(table: str, row: Mapping[str, Any], drawn_kw: float) -> Complexes:
    """On each phase, when it draws this much. A load draws no kvar, and the others their own."""

    def number(column: str, default: float = 0.0) -> float:
        value = row.get(column)
        return default if value is None or value == "" else float(value)

    used = np.array([phase in (row.get("phases") or "abc") for phase in "abc"])
    rated_mva = np.array([complex(number(f"p_{k}_mw"), number(f"q_{k}_mvar")) for k in "abc"])
    rated_mva += complex(number("p_mw"), number("q_mvar")) * used / used.sum()
    if total_mw := rated_mva.real.sum():
        power_kva = drawn_kw * rated_mva / total_mw
    else:
        on = rated_mva != 0 if rated_mva.any() else used
        fixed_kva = -1000 * rated_mva * number("scaling", 1) if table.endswith("sgen") else 0
        power_kva = drawn_kw * on / on.sum() + fixed_kva
    return np.asarray(power_kva.real if table.endswith("load") else power_kva, dtype=complex)
