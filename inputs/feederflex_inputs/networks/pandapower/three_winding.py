"""Restates a three-winding transformer as a star of two-winding ones."""

import cmath
import math
from typing import Any, Literal

from pydantic import ValidationError

from feederflex_inputs.networks.pandapower.net import Element, NotNegative, Positive
from feederflex_inputs.networks.pandapower.taps import Tap
from feederflex_protocols.files.validation import Faults

Row = dict[str, Any]
SIDES = ("hv", "mv", "lv")
_LEAST_PERCENT = 1e-6


class ThreeWinding(Element):
    sn_hv_mva: Positive
    sn_mv_mva: Positive
    sn_lv_mva: Positive
    vn_hv_kv: Positive
    vn_mv_kv: Positive
    vn_lv_kv: Positive
    vk_hv_percent: Positive
    vk_mv_percent: Positive
    vk_lv_percent: Positive
    vkr_hv_percent: NotNegative
    vkr_mv_percent: NotNegative
    vkr_lv_percent: NotNegative
    pfe_kw: NotNegative = 0
    i0_percent: NotNegative = 0
    shift_mv_degree: float = 0
    shift_lv_degree: float = 0
    loss_side: Literal["hv", "mv", "lv"] = "hv"
    tap_side: Literal["hv", "mv", "lv"] | None = None
    tap_at_star_point: bool = False


def star_of(row: Row, centre: int, place: str, faults: Faults) -> dict[str, Row]:
    """The arms from the bus `centre`, which is at the high voltage, by their side.

    As in pandapower, the first arm has the iron losses. An arm's impedance may be negative.
    """
    given = {key: value for key, value in row.items() if value not in (None, "")}
    try:
        unit = ThreeWinding.model_validate(given)
        tap = Tap.of(given | {"tap_side": "hv"})
    except ValidationError as error:
        faults.add_validation(error, place)
        return {}
    arms: dict[str, Row] = {}
    for side, percent in zip(SIDES, _arms_percent(unit), strict=True):
        is_first = side == "hv"
        arms[side] = {
            "name": f"{unit.name} ({side})",
            "hv_bus": row["hv_bus"] if is_first else centre,
            "lv_bus": centre if is_first else row[f"{side}_bus"],
            "sn_mva": getattr(unit, f"sn_{side}_mva"),
            "vn_hv_kv": unit.vn_hv_kv,
            "vn_lv_kv": getattr(unit, f"vn_{side}_kv"),
            "vk_percent": math.copysign(max(abs(percent), _LEAST_PERCENT), percent.imag),
            "vkr_percent": percent.real,
            "vk0_percent": max(abs(percent), _LEAST_PERCENT),
            "vkr0_percent": abs(percent.real) or _LEAST_PERCENT,
            "shift_degree": getattr(unit, f"shift_{side}_degree", 0.0),
            "is_arm": True,
        }
    arms[unit.loss_side] |= {"pfe_kw": unit.pfe_kw, "i0_percent": unit.i0_percent}
    if unit.tap_side:
        factor = 1 / tap.factor if unit.tap_at_star_point else tap.factor
        arms[unit.tap_side] |= {
            "tap_changer_type": "Tabular",
            "tap_side": "hv" if (unit.tap_side == "hv") != unit.tap_at_star_point else "lv",
            "tap_ratio": abs(factor),
            "tap_degree": math.degrees(cmath.phase(factor)),
        }
    return arms


def _arms_percent(unit: ThreeWinding) -> list[complex]:
    """Each on its own rating. The file's are hv-mv, mv-lv and lv-hv, on the smaller of the two."""
    ratings_mva = [getattr(unit, f"sn_{side}_mva") for side in SIDES]
    pairs = []
    for k, side in enumerate(SIDES):
        whole, real = getattr(unit, f"vk_{side}_percent"), getattr(unit, f"vkr_{side}_percent")
        percent = complex(real, math.sqrt(max(whole**2 - real**2, 0)))
        pairs.append(percent / min(ratings_mva[k], ratings_mva[(k + 1) % 3]))
    return [(pairs[k] + pairs[k - 1] - pairs[k - 2]) / 2 * ratings_mva[k] for k in range(3)]
