"""`feederflex plan`"""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import feederflex
from feederflex.cli.display import print_json, print_table
from feederflex.cli.options import (
    Json,
)
from feederflex.cli.reading import print_notes, with_reading_flags


@with_reading_flags
def command(
    file: Annotated[Path, Argument(help="Table of time, load_kw, pv_kw, buy_price, sell_price.")],
    capacity_kwh: Annotated[float, Option(help="The battery's capacity.")],
    power_kw: Annotated[float, Option(help="The converter's rating, at the AC side.")],
    soc: Annotated[
        float | None, Option(help="State of charge at the start, else --soc-min.")
    ] = None,
    soc_min: Annotated[float, Option(help="Lowest state of charge, 0 to 1.")] = 0.0,
    soc_target: Annotated[float, Option(help="Lowest state of charge at the end.")] = 0.0,
    efficiency: Annotated[float, Option(help="One way, converter and cells.")] = 0.95,
    wear_cost: Annotated[float, Option(help="Per kWh traded with the grid.")] = 0.0,
    critical: Annotated[
        str | None, Option(metavar="HH:MM-HH:MM", help="Hold the lowest feed-in limit then.")
    ] = None,
    battery_export: Annotated[bool, Option(help="Let the battery discharge into the grid.")] = True,
    curtailment: Annotated[bool, Option(help="Let PV be curtailed at negative prices.")] = False,
    as_json: Json = False,
    **reading: Any,
) -> None:
    """Find the cheapest plan for one home's battery."""
    result = feederflex.plan(
        file,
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
    print_notes(result["notes"])
    if as_json:
        print_json(result)
        return
    columns = ["battery_kw", "grid_kw", *(["curtailed_kw"] if curtailment else []), "soc"]
    print_table(
        ["time", *columns],
        (
            [time[:16].replace("T", " "), *(f"{result[name][row]:z.2f}" for name in columns)]
            for row, time in enumerate(result["time"])
        ),
    )
    print(f"\nCost, with wear: {result['cost']:z.4f}")
    if result["feed_in_limit_kw"] is not None:
        print(f"Feed-in limit: {result['feed_in_limit_kw']:.3f} kW")
    if result["shortfall_kwh"]:
        print(f"The target cannot be reached: {result['shortfall_kwh']:.2f} kWh short")
