"""`feederflex plan`"""

from pathlib import Path
from typing import Any

import feederflex
from feederflex.cli import options
from feederflex.cli.display import print_json, print_notes, print_schedule
from feederflex.cli.flags import Flag, argument, flags_of


@flags_of(
    feederflex.plan,
    file=argument(Path, "FILE", "A table of time, load_kw, pv_kw, buy_price and sell_price."),
    **options.BATTERY,
    soc_target=Flag(float, "SOC", "Its lowest state of charge at the end."),
    power_kw=Flag(float, "KW", "Its rating, at the AC side."),
    wear_cost=Flag(float, "COST", "Per kWh charged from the grid or discharged into it."),
    critical=Flag(str, "HH:MM-HH:MM", "Hold the lowest feasible feed-in limit in these hours."),
    battery_export=Flag(bool, None, "Let the battery discharge into the grid."),
    curtailment=Flag(bool, None, "Let PV be curtailed at negative prices."),
    **options.READING,
    as_json=options.JSON,
)
def command(curtailment: bool, as_json: bool, **given: Any) -> None:
    """Find the cheapest plan for one home's battery."""
    result = feederflex.plan(curtailment=curtailment, **given)
    print_notes(result["notes"])
    if as_json:
        print_json(result)
        return
    curtailed = ["curtailed_kw"] if curtailment else []
    print_schedule(result, ["battery_kw", "grid_kw", *curtailed, "soc"])
    print(f"Cost, with wear: {result['cost']:z.4f}")
    if result["feed_in_limit_kw"] is not None:
        print(f"Feed-in limit: {result['feed_in_limit_kw']:.3f} kW")
    if result["shortfall_kwh"]:
        print(f"The target cannot be reached: {result['shortfall_kwh']:.2f} kWh short")
