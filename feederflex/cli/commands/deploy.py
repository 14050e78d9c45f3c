"""`feederflex deploy`"""

import os
import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from feederflex.api.deploy import COORDINATOR, PLANT, deploy
from feederflex.cli.display import print_json
from feederflex.cli.options import Assignments, Days, Force, Json, Scenario, Speed, Start, overrides

Address = Annotated[str, Option(metavar="HOST:PORT", help="Where the homes reach it.")]


def command(
    scenario: Scenario,
    folder: Annotated[Path, Argument(metavar="DIR", help="Where to write the services' folders.")],
    mode: Annotated[str | None, Option(metavar="M", help="Instead of the scenario's.")] = None,
    coordinator: Address = COORDINATOR,
    plant: Address = PLANT,
    speed: Speed = None,
    sunspec: Annotated[
        int | None, Option(metavar="PORT", help="Reach the simulated homes through Modbus there.")
    ] = None,
    start: Start = None,
    days: Days = None,
    assignments: Assignments = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Write each service's folder of config and keys, a Compose file and systemd units."""
    result = deploy(
        scenario,
        folder,
        mode=mode,
        start=start,
        days=days,
        overrides=overrides(assignments),
        coordinator=coordinator,
        plant=plant,
        speed=speed,
        sunspec=sunspec,
        force=force,
    )
    if as_json:
        print_json(result)
        return
    print(f"Wrote {len(result['homes'])} homes in {folder / 'homes'}. Start, in any order:\n")
    if result["coordinator"]:
        print(f"  feederflex coordinator {result['coordinator']}")
    print(f"  feederflex agent {next(iter(result['homes'].values()))}  # and so on")
    print(f"  feederflex plant {result['plant']}")
    print(f"\nOr use {result['compose']}, or the units in {result['systemd']}.")
    if os.name == "posix" and os.geteuid() == 0:
        from feederflex_sims.field.supervision import IMAGE_USER

        parts = [folder / part for part in ("coordinator", "plant", "homes") if result[part]]
        print("No container runs as root, so for Compose first hand the folders over:\n")
        print(f"  chown -R {IMAGE_USER} {shlex.join(map(str, parts))}")
