"""`feederflex inspect`"""

from pathlib import Path
from typing import Any

import feederflex
from feederflex.cli import options
from feederflex.cli.display import print_json, print_notes, print_table
from feederflex.cli.flags import argument, flags_of

_FORMATS = (
    "Load, PV, irradiance or prices: CSV, xlsx, Parquet, EPW, NEM12 or Green Button, plain or in"
    " gzip or zip."
)


@flags_of(
    feederflex.inspect,
    file=argument(Path, "FILE", _FORMATS),
    **options.READING,
    as_json=options.JSON,
)
def command(as_json: bool, **given: Any) -> None:
    """Show what is understood of a file of time series."""
    result = feederflex.inspect(**given)
    if as_json:
        print_json(result)
        return
    header = ["series", "kind", "start", "end", "step, min", "gaps", "total or mean"]
    print_table(header, map(_row, result["series"]))
    print_notes(result["notes"])
    print_notes(f"{each['name']}: {note}" for each in result["series"] for note in each["notes"])


def _row(series: dict[str, Any]) -> list[str]:
    if series["kind"] == "price":
        total = f"{series['mean_price']:z.5f} per kWh"
    else:
        total = f"{series['energy_kwh']:z,.2f} kWh{'/m²' if series['kind'] == 'irradiance' else ''}"
    times = [f"{t[:10]} {t[11:16]}{t[19:]}" for t in (series["start"], series["end"])]
    step = f"{series['step_minutes']:g}"
    return [series["name"], series["kind"], *times, step, str(series["gaps"]), total]
