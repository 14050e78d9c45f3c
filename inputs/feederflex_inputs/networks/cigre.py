"""The residential feeder of the CIGRE European low-voltage benchmark, with a home at each bus.

The cables are those of Fortenbacher and others' studies of distributed storage, which
are weaker than CIGRE's own. As there, the voltage is held at R1, and the homes are three-phase.
The zero sequence and the fault level are those assumed of any network that lacks them.
"""

from typing import Any

from feederflex_inputs.networks.pandapower.net import PandapowerNet, Rows

_TRUNK = {"r_ohm_per_km": 0.405, "x_ohm_per_km": 0.205, "max_i_ka": 0.398}
_SPUR = {"r_ohm_per_km": 2.05, "x_ohm_per_km": 0.212, "max_i_ka": 0.158}
# From, to, and length in metres.
_SPURS = (
    (3, 11, 35),
    (4, 12, 30),
    (12, 13, 35),
    (13, 14, 35),
    (14, 15, 35),
    (6, 16, 30),
    (9, 17, 30),
    (10, 18, 30),
)


def cigre_lv() -> PandapowerNet:
    buses = range(1, 19)
    lines = [_line(bus, bus + 1, 35, _TRUNK) for bus in range(1, 10)]
    lines += [_line(*spur, _SPUR) for spur in _SPURS]
    tables: dict[str, Rows] = {
        "bus": {bus: {"name": f"R{bus}", "vn_kv": 0.4} for bus in buses},
        "ext_grid": {0: {"bus": 1, "vm_pu": 1.0}},
        "line": dict(enumerate(lines)),
        "load": {bus: {"name": f"R{bus}", "bus": bus} for bus in buses},
    }
    return PandapowerNet("cigre-lv", tables, 50.0)


def _line(start: int, end: int, length_m: float, cable: dict[str, float]) -> dict[str, Any]:
    return {
        "name": f"R{start}-R{end}",
        "from_bus": start,
        "to_bus": end,
        "length_km": length_m / 1000,
        **cable,
    }
