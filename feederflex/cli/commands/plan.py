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
    soc_max=Flag(float, "SOC", "Its highest state of charge."),
    soc_target=Flag(float, "SOC", "Its lowest state of charge at the end."),
    end_value=Flag(float, "PRICE", "The worth of each kWh stored at the end."),
    power_kw=Flag(float, "KW", "Its rating, at the AC side."),
    charge_kw=Flag(float, "KW", "Its highest charging power. By default, --power-kw."),
    wear_cost=Flag(float, "COST", "Per kWh charged from the grid or discharged into it."),
    critical=Flag(str, "HH:MM-HH:MM", "Hold the lowest feasible feed-in limit in these hours."),
    battery_export=Flag(bool, None, "Let the battery discharge into the grid."),
    curtailment=Flag(bool, None, "Let PV be curtailed at negative prices."),
    import_limit_kw=Flag(float, "KW", "The most that the home may import."),
    export_limit_kw=Flag(float, "KW", "The most that it may export. The rest is curtailed."),
    shared_ac_kw=Flag(float, "KW", "The rating of a hybrid inverter, for PV and battery together."),
    peak_price=Flag(float, "PRICE", "Per kW of the highest import."),
    peak_so_far_kw=Flag(float, "KW", "The month's peak so far, which is already paid for."),
    ev_kwh=Flag(float, "KWH", "What a car needs in each stay, at the AC side."),
    ev_kw=Flag(float, "KW", "Its charger's rating."),
    ev_min_kw=Flag(float, "KW", "The charger is off or draws this much. 6 A is 1.38 kW a phase."),
    ev_window=Flag(str, "HH:MM-HH:MM", "The hours in which the car is plugged in."),
    **options.READING,
    as_json=options.JSON,
)
def command(curtailment: bool, as_json: bool, **given: Any) -> None:
    """Find the cheapest plan for one home's battery and car."""
    result = feederflex.plan(curtailment=curtailment, **given)
    print_notes(result["notes"])
    if as_json:
        print_json(result)
        return
    curtailed = ["curtailed_kw"] if curtailment or max(result["curtailed_kw"]) > 0 else []
    car = ["ev_kw"] if "ev_kwh" in given else []
    print_schedule(result, ["battery_kw", *car, "grid_kw", *curtailed, "soc"])
    print(f"Cost, with wear: {result['cost']:z.4f}")
    if given.get("peak_price"):
        peak_kw = max(0, *result["grid_kw"])
        print(f"Of that, for a peak of {peak_kw:.2f} kW: {result['peak_charge']:.4f}")
    if result["feed_in_limit_kw"] is not None:
        print(f"Feed-in limit: {result['feed_in_limit_kw']:.3f} kW")
    if result["over_limit_kwh"]:
        print(f"The import limit cannot be held: {result['over_limit_kwh']:.2f} kWh over")
    if result["ev_shortfall_kwh"]:
        print(f"The car cannot be filled: {result['ev_shortfall_kwh']:.2f} kWh short")
    if result["shortfall_kwh"]:
        print(f"The target cannot be reached: {result['shortfall_kwh']:.2f} kWh short")
