"""What the sizes of the loads in a feeder's file mean for the homes' profiles.

A household's kW in a file is a peak or a snapshot, and often one placeholder for all. So it tells
how homes compare, but not their energy. No household's profile suits a larger or a negative load.
"""

from collections.abc import Mapping
from statistics import fmean
from typing import Any

from feederflex_inputs.networks.home_data import HomeData
from feederflex_sims.scenario.notes import Notes
from feederflex_sims.scenario.schema import USUAL_ANNUAL_KWH

# About all that a three-phase service of 3 x 32 A, or a single-phase one of 100 A, can carry.
MOST_HOUSEHOLD_KW = 22.0
_NO_HOUSEHOLD = f"loads that are negative or above {MOST_HOUSEHOLD_KW:g} kW in the feeder's file"


def is_household(data: HomeData) -> bool:
    return 0 <= data.load_kw <= MOST_HOUSEHOLD_KW


def is_residential(homes: Mapping[str, HomeData]) -> bool:
    """Whether households have at least half of the file's power."""
    total_kw = sum(abs(data.load_kw) for data in homes.values())
    return 2 * sum(data.load_kw for data in homes.values() if is_household(data)) >= total_kw


def sized_loads(
    homes: Mapping[str, HomeData], stated: Mapping[str, Mapping[str, Any]], notes: Notes
) -> dict[str, dict[str, Any]]:
    """The keys that its size adds to each home's `stated` load table, where that leaves it open."""
    sizes_kw = [data.load_kw for data in homes.values() if data.load_kw and is_household(data)]
    differ = bool(sizes_kw) and max(sizes_kw) > 1.001 * min(sizes_kw)
    mean_kw, keys = fmean(sizes_kw or [1.0]), dict[str, dict[str, Any]]()
    for name, data in homes.items():
        source = stated[name].get("source", "bundled")
        is_open = source == "bundled" and "annual_kwh" not in stated[name]
        if is_household(data):
            if is_open and differ and data.load_kw:
                keys[name] = {"annual_kwh": USUAL_ANNUAL_KWH * data.load_kw / mean_kw}
                notes.add(
                    f"load: homes have {USUAL_ANNUAL_KWH:,.0f} kWh a year on average, in"
                    " proportion to their kW in the feeder's file; load.annual_kwh makes them alike"
                )
        elif is_open:
            keys[name] = {"source": "feeder"}
            notes.add(f"load: {_NO_HOUSEHOLD} keep its values, and take no profile", name)
        elif source != "feeder":
            text = f"load: {_NO_HOUSEHOLD} follow the scenario instead"
            notes.add(f'{text}; homes.NAME.load.source = "feeder" keeps their size', name)
    return keys
