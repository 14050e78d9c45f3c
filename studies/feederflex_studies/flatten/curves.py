"""The band against the battery's capacity, and against the target."""

from typing import Any

import numpy as np

from feederflex_coordinator.strategies.flatten.options import Aim
from feederflex_studies.flatten.case import DIGITS
from feederflex_studies.flatten.corridor import Flattener

# As shares of the critical capacity.
_CAPACITIES = np.arange(31) / 20
_CAPACITIES_FOR_TARGETS = (0.5, 0.75, 1.0, 1.25, 1.5)
_TARGETS = 41


def band_by_capacity(flattener: Flattener, aim: Aim, scale_kwh: float) -> list[dict[str, float]]:
    """A capacity that is too small to hold the voltage limits is left out."""
    rows = []
    for capacity_kwh in sorted({*(scale_kwh * _CAPACITIES), flattener.battery.capacity_kwh}):
        if corridor := flattener.sized(capacity_kwh).corridor():
            target_kw = corridor.target_kw(aim, flattener.response.idle_kw)
            band_kw = round(corridor.band_kw(target_kw), DIGITS)
            rows.append(
                {"capacity_kwh": float(capacity_kwh), "band_kw": band_kw, "target_kw": target_kw}
            )
    return rows


def band_by_target(flattener: Flattener, scale_kwh: float) -> list[dict[str, Any]]:
    """A curve for each of a few capacities. The targets include each curve's corners."""
    load_kw = flattener.response.idle_kw
    capacities_kwh = {scale_kwh * share for share in _CAPACITIES_FOR_TARGETS}
    curves = []
    for capacity_kwh in sorted(capacities_kwh | {flattener.battery.capacity_kwh}):
        if corridor := flattener.sized(capacity_kwh).corridor():
            corners_kw = np.clip([*corridor, np.mean(corridor)], load_kw.min(), load_kw.max())
            even_kw = np.linspace(load_kw.min(), load_kw.max(), _TARGETS)
            targets_kw = np.union1d(even_kw, corners_kw).tolist()
            bands_kw = [round(corridor.band_kw(each), DIGITS) for each in targets_kw]
            curves.append(
                {"capacity_kwh": capacity_kwh, "target_kw": targets_kw, "band_kw": bands_kw}
            )
    return curves
