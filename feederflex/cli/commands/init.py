"""`feederflex init`"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import feederflex
from feederflex.api import DEFAULT_SCENARIO
from feederflex.cli.display import print_json
from feederflex.cli.options import (
    Force,
    Json,
)


def command(
    file: Annotated[Path, Argument(help="The file to write.")] = Path("scenario.toml"),
    like: Annotated[
        str | None, Option(help=f"The bundled scenario to copy.  [default: {DEFAULT_SCENARIO}]")
    ] = None,
    feeder: Annotated[
        str | None, Option(help="Your feeder: OpenDSS, pandapower, CSV tables or a SimBench code.")
    ] = None,
    transformer: Annotated[
        str | None, Option(help="Which feeder, if the file has several.")
    ] = None,
    homes: Annotated[
        Path | None, Option(help="A CSV table of homes: name, pv_kw, battery_kwh, battery_kw.")
    ] = None,
    pv_share: Annotated[float | None, Option(help="The share of homes with PV, 0 to 1.")] = None,
    battery_share: Annotated[float | None, Option(help="The share with a battery.")] = None,
    seed: Annotated[int | None, Option(help="Decides which homes the shares pick.")] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Write a commented scenario file to start from."""
    result = feederflex.init(
        file,
        like=like,
        feeder=feeder,
        transformer=transformer,
        homes=homes,
        pv_share=pv_share,
        battery_share=battery_share,
        seed=seed,
        force=force,
    )
    if as_json:
        print_json(result)
        return
    if feeder:
        print(
            f"{result['homes']} homes: {result['pv_homes']} with PV,"
            f" {result['battery_homes']} with a battery."
        )
    print(f"Wrote {file}. Run it with: feederflex trial {file}")
