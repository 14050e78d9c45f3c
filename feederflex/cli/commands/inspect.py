"""`feederflex inspect`"""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from feederflex.api.inspect import inspect
from feederflex.cli.display import print_json, print_table
from feederflex.cli.options import Json
from feederflex.cli.reading import print_notes, with_reading_flags


@with_reading_flags
def command(
    file: Annotated[Path, Argument(help="CSV, xlsx, NEM12 or Green Button.")],
    as_json: Json = False,
    **reading: Any,
) -> None:
    """Show what is understood of a file of load, PV, irradiance or prices."""
    result = inspect(file, **reading)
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
