"""`feederflex init`"""

from pathlib import Path
from typing import Any

import feederflex
from feederflex.api import DEFAULT_SCENARIO
from feederflex.cli import options
from feederflex.cli.display import print_json
from feederflex.cli.flags import Flag, argument, flags_of


@flags_of(
    feederflex.init,
    file=argument(Path, "FILE", "The file to write."),
    like=Flag(str, "NAME", f"The bundled scenario to copy. By default, {DEFAULT_SCENARIO}."),
    feeder=Flag(str, "FEEDER", f"Write one for this feeder instead. {options.FEEDER_HELP}"),
    transformer=options.TRANSFORMER,
    homes=Flag(Path, "FILE", "A CSV table of homes: name, pv_kw, battery_kwh, battery_kw."),
    pv_share=Flag(float, "SHARE", "The share of homes with PV, from 0 to 1."),
    battery_share=Flag(float, "SHARE", "The share of homes with a battery."),
    seed=Flag(int, "N", "Decides which homes the shares pick."),
    force=options.FORCE,
    as_json=options.JSON,
)
def command(file: Path, as_json: bool, **given: Any) -> None:
    """Write a commented scenario file to start from."""
    result = feederflex.init(file, **given)
    if as_json:
        print_json(result)
        return
    if "feeder" in given:
        print(
            f"{result['homes']} homes: {result['pv_homes']} with PV,"
            f" {result['battery_homes']} with a battery."
        )
    print(f"Wrote {file}. Run it with: feederflex trial {file}")
