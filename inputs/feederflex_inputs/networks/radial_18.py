"""The 18-bus, 12 kV radial feeder on which load flattening is studied.

The figures are Table II of Zhang, Melin, Olama, Djouadi, Dong and Tomsovic, "Battery Energy Storage
Scheduling for Optimal Load Variance Minimization". Bus 0 is held at 1.02 pu.
"""

from feederflex_inputs.networks.pandapower.net import PandapowerNet, Rows

_KV = 12.0
_BASE_OHM = _KV**2  # on 1 MW
_TOTAL_MW = 1.83  # The paper gives only shares of the active load. This is the level it aims for.
# For buses 1 to 17: R and X from the bus before (pu), share of the active load (%), Q (pu).
_BUSES = (
    (0.000574, 0.000293, 6.64, 0.06),
    (0.00307, 0.001564, 5.98, 0.04),
    (0.002279, 0.001161, 7.97, 0.08),
    (0.002373, 0.001209, 3.99, 0.03),
    (0.0051, 0.004402, 3.99, 0.02),
    (0.001166, 0.003853, 13.29, 0.1),
    (0.00443, 0.001464, 13.29, 0.1),
    (0.006413, 0.004608, 3.99, 0.02),
    (0.006501, 0.004608, 3.99, 0.02),
    (0.001224, 0.000405, 2.99, 0.03),
    (0.002331, 0.000771, 3.99, 0.035),
    (0.009141, 0.007192, 3.99, 0.035),
    (0.003372, 0.004439, 7.97, 0.08),
    (0.00368, 0.003275, 3.99, 0.01),
    (0.004647, 0.003394, 3.99, 0.02),
    (0.008026, 0.010716, 3.99, 0.02),
    (0.004558, 0.003574, 5.98, 0.04),
)
_SOURCE = {"bus": 0, "vm_pu": 1.02, "s_sc_max_mva": 1e6}


def radial_18() -> PandapowerNet:
    tables: dict[str, Rows] = {
        "bus": {bus: {"name": str(bus), "vn_kv": _KV} for bus in range(len(_BUSES) + 1)},
        "ext_grid": {0: _SOURCE},
        "line": {bus: _line(bus, r, x) for bus, (r, x, _, _) in enumerate(_BUSES, 1)},
        "load": {
            bus: {"name": str(bus), "bus": bus, "p_mw": _TOTAL_MW * percent / 100, "q_mvar": q}
            for bus, (_, _, percent, q) in enumerate(_BUSES, 1)
        },
    }
    return PandapowerNet("radial-18", tables, 60.0)


def _line(bus: int, r_pu: float, x_pu: float) -> dict[str, str | float]:
    """The rating and the zero sequence are those assumed of any line that lacks them."""
    return {
        "name": f"{bus - 1}-{bus}",
        "from_bus": bus - 1,
        "to_bus": bus,
        "length_km": 1.0,
        "r_ohm_per_km": _BASE_OHM * r_pu,
        "x_ohm_per_km": _BASE_OHM * x_pu,
    }
