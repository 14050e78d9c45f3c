"""`feederflex powerflow`"""

import sys
from typing import Annotated

from typer import Argument, Option

import feederflex
from feederflex.api import DEFAULT_SCENARIO
from feederflex.cli.display import print_json, print_table
from feederflex.cli.options import (
    Json,
)


def command(
    feeder: Annotated[
        str,
        Argument(
            help="An OpenDSS script, a pandapower .json or .xlsx file, a folder of CSV tables,"
            " a SimBench code, or the name of a bundled feeder."
        ),
    ] = DEFAULT_SCENARIO,
    load_kw: Annotated[float, Option(help="Drawn by every household. Negative exports.")] = 1.0,
    load_kvar: Annotated[float, Option(help="Absorbed by every household.")] = 0.0,
    transformer: Annotated[
        str | None, Option(help="Whose feeder to take, if the network has several.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Solve a feeder with the same load at every household."""
    result = feederflex.powerflow(
        feeder, load_kw=load_kw, load_kvar=load_kvar, transformer=transformer
    )
    for warning in result["warnings"]:
        print(f"warning: {warning}", file=sys.stderr)
    if as_json:
        print_json(result)
        return
    print_table(
        ["household", "phase", "V", "pu"],
        (
            [name, phase, f"{volts:.2f}", f"{pu:.4f}"]
            for name, home in result["households"].items()
            for phase, volts, pu in zip(
                home["phases"], home["voltage_v"], home["voltage_pu"], strict=True
            )
        ),
    )
    print(
        f"\nImport {result['import_kw']:z.2f} kW, losses {result['loss_kw']:z.3f} kW,"
        f" highest loading {result['loading_max_percent']:.1f} %,"
        f" highest unbalance {result['unbalance_max_percent']:.2f} %"
    )
