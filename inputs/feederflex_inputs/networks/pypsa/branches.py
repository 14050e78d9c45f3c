"""PyPSA's lines and transformers as rows of pandapower's tables."""

import math
from collections.abc import Mapping
from functools import cache
from typing import Any

from feederflex_inputs.networks.pypsa.tables import (
    Line,
    LineType,
    Transformer,
    TransformerType,
)

FREQUENCY_HZ = 50.0  # of no consequence, since a line's susceptance is given
_NF_PER_SIEMENS = 1e9 / (2 * math.pi * FREQUENCY_HZ)


@cache
def standard_types() -> tuple[dict[str, LineType], dict[str, TransformerType]]:
    """PyPSA took its standard types from pandapower."""
    from pandapower.std_types import basic_line_std_types, basic_trafo_std_types

    lines = {
        name: LineType(
            name=name,
            r_per_length=each["r_ohm_per_km"],
            x_per_length=each["x_ohm_per_km"],
            c_per_length=each["c_nf_per_km"],
            i_nom=each["max_i_ka"],
        )
        for name, each in basic_line_std_types().items()
    }
    transformers = {
        name: TransformerType(
            name=name,
            s_nom=each["sn_mva"],
            vsc=each["vk_percent"],
            vscr=each["vkr_percent"],
            pfe=each["pfe_kw"],
            i0=each["i0_percent"],
            phase_shift=each["shift_degree"],
            tap_neutral=each["tap_neutral"],
            tap_step=each["tap_step_percent"],
        )
        for name, each in basic_trafo_std_types().items()
    }
    return lines, transformers


def line_row(line: Line, kind: LineType | None, nominal_kv: float) -> dict[str, Any]:
    """Raises `ValueError` with the cause."""
    r_ohm, x_ohm, c_nf = line.r, line.x, line.b * _NF_PER_SIEMENS
    rating_ka = (line.s_nom_opt or line.s_nom) / (math.sqrt(3) * nominal_kv)
    if kind:
        if not line.length:
            raise ValueError("a line of a type needs a length")
        series_km = line.length / line.num_parallel
        r_ohm, x_ohm = kind.r_per_length * series_km, kind.x_per_length * series_km
        c_nf = kind.c_per_length * line.length * line.num_parallel * kind.f_nom / FREQUENCY_HZ
        rating_ka = rating_ka or kind.i_nom * line.num_parallel
    if not (r_ohm or x_ohm):
        raise ValueError("it needs r and x in ohms, or a type")
    length_km = line.length or 1
    return {
        "length_km": length_km,
        "r_ohm_per_km": r_ohm / length_km,
        "x_ohm_per_km": x_ohm / length_km,
        "c_nf_per_km": c_nf / length_km,
        "g_us_per_km": 1e6 * line.g / length_km,
        "max_i_ka": rating_ka or None,
        "df": line.s_max_pu,
    }


def transformer_row(
    unit: Transformer, kind: TransformerType | None, nominal_kv: Mapping[str, float]
) -> dict[str, Any]:
    """Its buses are still names. As in PyPSA, the ratio is that of the buses, whatever the type."""
    tap_ratio, tap_side, shift = unit.tap_ratio or 1, unit.tap_side, unit.phase_shift
    if kind:
        tap_ratio = 1 + (unit.tap_position - kind.tap_neutral) * kind.tap_step / 100
        tap_side, shift = kind.tap_side, kind.phase_shift
        sizes = {"sn_mva": kind.s_nom, "parallel": unit.num_parallel}
        sizes |= {"vk_percent": kind.vsc, "vkr_percent": kind.vscr}
        sizes |= {"pfe_kw": kind.pfe, "i0_percent": kind.i0}
    else:
        if not (unit.s_nom and (unit.r or unit.x > 0)) or unit.x < 0:
            raise ValueError("it needs s_nom, and r and a positive x per unit of that; or a type")
        sizes = {"sn_mva": unit.s_nom, "pfe_kw": 1000 * unit.g * unit.s_nom}
        sizes |= {"vk_percent": 100 * math.hypot(unit.r, unit.x), "vkr_percent": 100 * unit.r}
        sizes |= {"i0_percent": 100 * math.hypot(unit.g, unit.b)}
    high = int(nominal_kv[unit.bus1] > nominal_kv[unit.bus0])
    high_bus, low_bus = (unit.bus1, unit.bus0) if high else (unit.bus0, unit.bus1)
    return {
        **sizes,
        **{"hv_bus": high_bus, "vn_hv_kv": nominal_kv[high_bus]},
        **{"lv_bus": low_bus, "vn_lv_kv": nominal_kv[low_bus]},
        **{"tap_side": "hv" if tap_side == high else "lv", "tap_neutral": 0, "tap_pos": 1},
        "tap_step_percent": 100 * (tap_ratio - 1),
        "shift_degree": -shift if high else shift,
        "df": unit.s_max_pu,
    }
