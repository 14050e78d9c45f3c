"""The flattest load that one battery can give."""

from pathlib import Path
from typing import Any

from feederflex.api import Progress, optional_path


def flatten(
    file: str | Path,
    *,
    capacity_kwh: float,
    power_kw: float | None = None,
    efficiency: float = 0.95,
    soc: float | None = None,
    soc_min: float = 0.0,
    soc_max: float = 1.0,
    target_kw: float | None = None,
    priority: str = "band",
    feeder: str | Path | None = None,
    transformer: str | None = None,
    bus: str | int | None = None,
    voltage_min_pu: float | None = None,
    voltage_max_pu: float | None = None,
    voltage_support: bool = True,
    power_factor: float | None = None,
    studies: bool = False,
    out: str | Path | None = None,
    force: bool = False,
    progress: Progress | None = None,
    **reading: Any,
) -> dict[str, Any]:
    """The schedule that keeps a load within the least band around a target.

    With `feeder`, the load is spread over it, and the battery stands at `bus`. `studies` adds the
    band against capacity, target and place, and `out` names a folder for a page of plots. See
    docs/flattening.md. `reading` holds the options of docs/time-series.md, such as `timezone`.
    """
    from feederflex_studies.flatten.study import flatten_file

    return flatten_file(
        Path(file),
        optional_path(out),
        force,
        progress,
        capacity_kwh=capacity_kwh,
        power_kw=power_kw,
        efficiency=efficiency,
        soc=soc,
        soc_min=soc_min,
        soc_max=soc_max,
        target_kw=target_kw,
        priority=priority,
        feeder=None if feeder is None else str(feeder),
        transformer=transformer,
        bus=None if bus is None else str(bus),
        voltage_min_pu=voltage_min_pu,
        voltage_max_pu=voltage_max_pu,
        voltage_support=voltage_support,
        power_factor=power_factor,
        studies=studies,
        **reading,
    )
