"""The scenarios of the studies of a real street, and their figures."""

import logging
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import feederflex

FIELD = "european-lv-field"
# From 08:00 to 18:00 on the first day of that week, which has its highest voltage.
SUNNY_DAY = {"time.days": 10 / 24}
_FEEDERS = Path(__file__).parents[2] / "shared/data/feeders"
# The same street on other networks. A battery is three-phase wherever three phases reach.
_BATTERIES = {"battery": {"share": 0.5, "model": "detailed", "soc": 0.2}}
NETWORKS: dict[str, dict[str, Any]] = {
    "IEEE European": {},
    **{
        name: _BATTERIES | {"feeder.source": str(_FEEDERS / script)}
        for name, script in {
            "ENWL 1-2": "enwl_network_1_feeder_2/Master.dss",
            "CSIRO N": "csiro network N/Master.dss",
        }.items()
    },
}
CONTROLS: dict[str, tuple[str, dict[str, Any]]] = {
    **{
        f"`{mode}`": (mode, {})
        for mode in ("none", "volt-var", "distributed", "negotiated", "central", "flatten")
    },
    "`distributed`, impedance believed at 0.25": ("distributed", {"model_error.impedance": 0.25}),
    "`distributed`, impedance believed at 2": ("distributed", {"model_error.impedance": 2.0}),
    "`distributed`, no model": ("distributed", {"coordinator.model": "none", "model_error": {}}),
}


class Figures(NamedTuple):
    """Minutes outside any limit, step by step and on 10-minute means."""

    minutes: float
    minutes_10min: float
    unreachable_steps: int
    curtailed_kwh: float
    total_cost: float


def figures(mode: str, overrides: dict[str, Any], scenario: str | Path = FIELD) -> Figures:
    logging.getLogger("feederflex").setLevel(logging.ERROR)
    with warnings.catch_warnings(action="ignore"):
        summary = feederflex.trial(scenario, mode=mode, overrides=overrides)
    kinds = "overvoltage", "undervoltage", "overload"
    return Figures(
        sum(summary[f"{kind}_minutes"] for kind in kinds),
        sum(summary[f"{kind}_minutes_10min"] for kind in kinds),
        summary["events"].get("limit.unreachable", 0),
        summary["curtailed_kwh"],
        summary["total_cost"],
    )
