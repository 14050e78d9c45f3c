"""`feederflex lifetime`"""

from typing import Annotated, Any

from typer import Option

from feederflex.api.lifetime import lifetime
from feederflex.cli.display import print_json, print_table, progress_bar
from feederflex.cli.options import Assignments, Json, Scenario, Start, overrides


def command(
    scenario: Scenario = "cigre-lv",
    chemistries: Annotated[
        str, Option(metavar="A,B", help="Bundled ageing maps, or CSV files.")
    ] = "lfp,nmc,lco",
    update_hours: Annotated[int, Option(metavar="N", help="Schedule again this often.")] = 6,
    start: Start = None,
    days: Annotated[float, Option(metavar="N", help="How many days to run.")] = 365,
    assignments: Assignments = None,
    as_json: Json = False,
) -> None:
    """Estimate battery life under the central scheduler, with and without ageing."""
    with progress_bar("hours scheduled") as progress:
        result = lifetime(
            scenario,
            chemistries=[name.strip() for name in chemistries.split(",")],
            update_hours=update_hours,
            start=start,
            days=days,
            overrides=overrides(assignments),
            progress=progress,
        )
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
