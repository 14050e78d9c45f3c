"""Running totals over rows of the feeder's table: of a whole log, of a mode, or of a period.

Each covers only the steps in which it was known, and is `None` if it never was.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from feederflex_physics.arrays import Floats
from feederflex_physics.wall_clock import HOUR_S

Columns = Mapping[str, NDArray[Any]]
ENERGIES = {
    "load_kwh": "load_kw",
    "pv_kwh": "pv_kw",
    "curtailed_kwh": "curtailed_kw",
    "battery_loss_kwh": "battery_loss_kw",
    "reactive_kvarh": "support_kvar",
    "import_kwh": "homes_import_kw",
    "export_kwh": "homes_export_kw",
}
# Each is the highest value of a column times the first sign, and is then given the second.
_PEAKS = {
    "voltage_max_pu": ("voltage_max_pu", 1, 1),
    "voltage_min_pu": ("voltage_min_pu", -1, -1),
    "voltage_max_pu_10min": ("voltage_max_pu_10min", 1, 1),
    "voltage_min_pu_10min": ("voltage_min_pu_10min", -1, -1),
    "peak_import_kw": ("import_kw", 1, 1),
    "peak_export_kw": ("import_kw", -1, 1),
    "unbalance_max_percent": ("unbalance_max_percent", 1, 1),
    "line_loading_max_percent": ("line_loading_percent", 1, 1),
    "transformer_loading_max_percent": ("transformer_loading_percent", 1, 1),
    "model_error_max_pu": ("model_error_pu", 1, 1),
}
_BREACHES = "overvoltage", "undervoltage", "overload"


class Totals:
    """`sums` and `peaks` are NaN until something is known of them."""

    def __init__(self) -> None:
        self.sums: dict[str, float] = {}
        self.peaks: dict[str, float] = {}

    def add(self, sums: Mapping[str, Floats], peaks: Mapping[str, Floats]) -> None:
        for name, values in sums.items():
            both = np.append(values, self.sums.get(name, math.nan))
            self.sums[name] = math.nan if np.isnan(both).all() else float(np.nansum(both))
        for name, values in peaks.items():
            earlier = self.peaks.get(name, math.nan)
            self.peaks[name] = float(np.fmax.reduce(values, axis=None, initial=earlier))


class FeederTotals(Totals):
    def add_steps(self, rows: Columns, step_s: float, limits_pu: tuple[float, float]) -> None:
        hours, minutes = step_s / HOUR_S, step_s / 60
        loading = np.fmax(rows["line_loading_percent"], rows["transformer_loading_percent"])
        during = {"minutes": np.ones(len(loading), bool)}
        for suffix, percent in ("", loading), ("_10min", rows["loading_percent_10min"]):
            during[f"overvoltage_minutes{suffix}"] = rows[f"voltage_max_pu{suffix}"] > limits_pu[1]
            during[f"undervoltage_minutes{suffix}"] = rows[f"voltage_min_pu{suffix}"] < limits_pu[0]
            during[f"overload_minutes{suffix}"] = percent > 100
        outside = during["overvoltage_minutes"] | during["undervoltage_minutes"]
        during["voltage_outside_minutes"] = outside
        during["voltage_unknown_minutes"] = ~(rows["voltage_known"] | outside)
        during["loading_unknown_minutes"] = ~(rows["loading_known"] | during["overload_minutes"])
        during["observed_minutes"] = rows["homes_measured"] > 0
        during["head_metered_minutes"] = rows["head_metered"]
        during["modelled_minutes"] = rows["loading_known"]
        during["fallback_minutes"] = rows["homes_in_fallback"] > 0
        sums = {name: values * minutes for name, values in during.items()}
        sums |= {total: rows[column] * hours for total, column in ENERGIES.items()}
        for column in "homes", "homes_measured", "homes_estimated", "homes_in_other_mode":
            sums[column] = rows[column] * hours
        sums |= {
            "network_loss_kwh": rows["loss_kw"] * hours,
            "bill_total": rows["bill"],
            "wear_total": rows["wear"],
            # At a negative price, heating the cables must not count as a gain.
            "loss_cost": rows["loss_kw"] * rows["buy_price"].clip(0) * hours,
        }
        self.add(sums, {name: sign * rows[column] for name, (column, sign, _) in _PEAKS.items()})

    def figures(self) -> dict[str, Any]:
        """`within_limits` is true only if every home and branch was known throughout."""
        sums = dict(self.sums)
        hours = sums.pop("homes") or math.nan
        measured, estimated, other = (
            sums.pop(f"homes_{each}") for each in ("measured", "estimated", "in_other_mode")
        )
        figures = sums | {name: _PEAKS[name][2] * value for name, value in self.peaks.items()}
        for name in "peak_import_kw", "peak_export_kw":
            figures[name] = float(np.maximum(figures[name], 0))
        if not sums["observed_minutes"]:  # not even a lower bound is worth giving
            figures |= {name: math.nan for name in sums if name.startswith(_BREACHES[:2])}
        if math.isnan(figures["transformer_loading_max_percent"]) and not sums["modelled_minutes"]:
            figures |= {name: math.nan for name in sums if name.startswith(_BREACHES[2])}
        own_share = 1 - sums["import_kwh"] / (sums["load_kwh"] or math.nan)
        figures |= {
            "self_sufficiency": float(np.maximum(own_share, 0)),
            "home_days": (measured + estimated) / 24,
            "coverage": measured / hours,
            "estimated_share": estimated / hours,
            "other_mode_share": other / (measured + estimated or math.nan),
        }
        unknown = sums["voltage_unknown_minutes"] or sums["loading_unknown_minutes"]
        broken = any(sums[f"{kind}_minutes"] for kind in _BREACHES)
        within = False if broken else None if unknown else True
        return {name: plain(value) for name, value in figures.items()} | {"within_limits": within}


def plain(figure: float) -> float | None:
    return float(figure) if math.isfinite(figure) else None
