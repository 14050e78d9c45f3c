"""`feederflex flatten`"""

from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import feederflex
from feederflex.cli import options
from feederflex.cli.display import (
    print_json,
    print_notes,
    print_schedule,
    print_table,
    progress_bar,
)
from feederflex.cli.flags import Flag, argument, flags_of, switch

_MOST_ROWS = 96


@flags_of(
    feederflex.flatten,
    file=argument(Path, "FILE", "A time series of load."),
    **options.BATTERY,
    soc_max=Flag(float, "SOC", "Its highest state of charge."),
    power_kw=Flag(float, "KW", "Its rating, at the AC side. By default, no limit."),
    target_kw=Flag(float, "KW", "The level to hold. By default, it is free."),
    priority=Flag(str, "band|target", "Which of the two to minimise first."),
    feeder=Flag(str, "FEEDER", f"Spread the load over this feeder. {options.FEEDER_HELP}"),
    transformer=options.TRANSFORMER,
    bus=Flag(str, "NAME", "The battery's place on the feeder: a load or its bus."),
    voltage_min_pu=Flag(float, "PU", "The feeder's lower limit: 0.9, or 0.95 above 1 kV."),
    voltage_max_pu=Flag(float, "PU", "Its upper limit: 1.1, or 1.05 above 1 kV."),
    voltage_support=Flag(bool, None, "Correct voltages that the load takes outside the limits."),
    power_factor=Flag(float, "X", "The load's. By default, the feeder's own kvar are kept."),
    studies=switch("Also find the band against capacity, target and place."),
    **options.READING,
    out=Flag(Path, "DIR", "The folder for a report. By default, none is written."),
    force=options.FORCE,
    as_json=options.JSON,
)
def command(studies: bool, as_json: bool, **given: Any) -> None:
    """Find how flat one battery can make a load."""
    with progress_bar("Places") if studies and "feeder" in given else nullcontext() as progress:
        result = feederflex.flatten(studies=studies, progress=progress, **given)
    print_notes(result["notes"])
    if as_json:
        print_json(result)
        return
    if studies:
        _print_studies(result)
    elif len(result["time"]) <= _MOST_ROWS:
        print_schedule(result, ["load_kw", "battery_kw", "grid_kw", "soc"])
    _print_outcome(result)


def _print_studies(result: Mapping[str, Any]) -> None:
    columns = ["capacity_kwh", "band_kw", "target_kw"]
    print_table(columns, ([f"{row[n]:z.1f}" for n in columns] for row in result["by_capacity"]))
    print()
    if "by_bus" in result:
        styles = {"bus": "", "band_kw": ".1f", "target_kw": "z.1f", "voltage_min_pu": ".4f"}
        styles |= {"voltage_max_pu": ".4f", "steps_outside_limits": "d"}
        rows = ([format(row[name], styles[name]) for name in styles] for row in result["by_bus"])
        print_table(list(styles), rows)
        print()


def _print_outcome(result: Mapping[str, Any]) -> None:
    critical_kwh = result["critical_capacity_kwh"]
    print(f"Target: {result['target_kw']:z.2f} kW\nBand: ±{result['band_kw']:.2f} kW")
    print(f"Critical capacity: {'none' if critical_kwh is None else f'{critical_kwh:.1f} kWh'}")
    if "voltage_min_pu" in result:
        print(
            f"Voltage: {min(result['voltage_min_pu']):.4f} to {max(result['voltage_max_pu']):.4f}"
            f" pu, outside the limits in {result['steps_outside_limits']}"
            f" of {len(result['time'])} steps"
        )
    if "report" in result:
        print(f"Report: {result['report']}")
