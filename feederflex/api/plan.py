"""One home's plan."""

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
    charge_kw: float | None = None,
    soc_max: float = 1.0,
    end_value: float = 0.0,
    import_limit_kw: float | None = None,
    export_limit_kw: float | None = None,
    shared_ac_kw: float | None = None,
    peak_price: float | None = None,
    peak_so_far_kw: float | None = None,
    ev_kwh: float | None = None,
    ev_kw: float | None = None,
    ev_min_kw: float | None = None,
    ev_window: str | None = None,
    **reading: Any,
) -> dict[str, Any]:
    """The cheapest plan for one home's battery and car, over a table of load, PV and prices.

    `soc` is the state of charge at the start, by default `soc_min`. With `critical`, such as
    `"11:00-15:00"`, the plan holds the lowest feasible feed-in limit in those hours.
    A car takes `ev_kwh` at up to `ev_kw` in each day's `ev_window`, such as `"18:00-07:00"`.
    What cannot be had is in `over_limit_kwh`, `ev_shortfall_kwh` and `shortfall_kwh`.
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
        charge_kw=charge_kw,
        soc_max=soc_max,
        end_value=end_value,
        import_limit_kw=import_limit_kw,
        export_limit_kw=export_limit_kw,
        shared_ac_kw=shared_ac_kw,
        peak_price=peak_price,
        peak_so_far_kw=peak_so_far_kw,
        ev_kwh=ev_kwh,
        ev_kw=ev_kw,
        ev_min_kw=ev_min_kw,
        ev_window=ev_window,
        **reading,
    )
