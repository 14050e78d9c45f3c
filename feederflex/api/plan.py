"""One home's battery plan."""

from pathlib import Path
from typing import Any


def plan(
    file: str | Path,
    *,
    capacity_kwh: float,
    power_kw: float,
    soc: float | None = None,
    soc_min: float = 0.0,
    soc_target: float = 0.0,
    efficiency: float = 0.95,
    wear_cost: float = 0.0,
    critical: str | None = None,
    battery_export: bool = True,
    curtailment: bool = False,
    **reading: Any,
) -> dict[str, Any]:
    """The cheapest plan for one battery, over a table of load, PV and prices.

    `soc` is the state of charge at the start, by default `soc_min`. With `critical`, such as
    `"11:00-15:00"`, the plan holds the lowest feasible feed-in limit in those hours.
    `reading` holds the options of docs/time-series.md, such as `timezone`.
    """
    from feederflex_studies.plan import plan_from_file

    return plan_from_file(
        Path(file),
        capacity_kwh=capacity_kwh,
        power_kw=power_kw,
        soc=soc,
        soc_min=soc_min,
        soc_target=soc_target,
        efficiency=efficiency,
        wear_cost=wear_cost,
        critical=critical,
        battery_export=battery_export,
        curtailment=curtailment,
        **reading,
    )
