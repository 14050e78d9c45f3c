"""`feederflex lifetime`"""

from typing import Any

import feederflex
from feederflex.cli import options
from feederflex.cli.display import print_json, print_table, progress_bar
from feederflex.cli.flags import Flag, flags_of


@flags_of(
    feederflex.lifetime,
    scenario=options.SCENARIO,
    chemistries=Flag(
        str, "A,B,C", "Bundled ageing maps, or CSV files. By default, lfp,nmc,lco.", options.listed
    ),
    update_hours=Flag(int, "HOURS", "How often the schedule is made again."),
    **options.SCENARIO_CHANGES,
    as_json=options.JSON,
)
def command(as_json: bool, **given: Any) -> None:
    """Estimate battery life under the central scheduler.

    It runs with a price on ageing, and without.
    """
    with progress_bar("hours scheduled") as progress:
        result = feederflex.lifetime(progress=progress, **given)
    if as_json:
        print_json(result)
        return
    print_table(
        [
            "map",
            "ageing in scheduler",
            "capacity left",
            "per battery (kWh)",
            "full cycles",
            "years to 80 %",
        ],
        (
            [name, "yes" if case == "with_ageing" else "no", *_figures(found)]
            for name, cases in result["chemistries"].items()
            for case, found in cases.items()
        ),
    )


def _figures(found: dict[str, Any]) -> list[str]:
    capacities_kwh = [each["capacity_kwh"] for each in found["batteries"].values()]
    years = found["years_to_80_percent"]
    return [
        f"{found['capacity_left']:.2%}",
        f"{min(capacities_kwh):.2f} to {max(capacities_kwh):.2f}",
        f"{found['full_cycles']:.1f}",
        "-" if years is None else f"{years:.1f}",
    ]
