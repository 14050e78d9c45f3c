"""`feederflex deploy`"""

import os
import shlex
import sys
from pathlib import Path
from typing import Any

import feederflex
from feederflex.cli import options
from feederflex.cli.display import (
    print_json,
)
from feederflex.cli.flags import Flag, argument, flags_of, switch


@flags_of(
    feederflex.deploy,
    scenario=options.SCENARIO,
    folder=argument(Path, "DIR", "Where to write the services' folders."),
    real=switch("For a real street: no plant, no dates and no history."),
    mode=options.MODE,
    modes=Flag(str, "A,B,C", "Other modes that the homes accept from `control`.", options.listed),
    coordinator=Flag(str, "HOST:PORT", "Where the homes reach the coordinator."),
    plant=Flag(str, "HOST:PORT", "Where the homes reach the plant."),
    speed=options.SPEED,
    sunspec=Flag(int, "PORT", "Reach the simulated homes through Modbus on this port."),
    mqtt=Flag(str, "HOST:PORT", "Reach the simulated homes through this MQTT broker."),
    **options.SCENARIO_CHANGES,
    force=options.FORCE,
    as_json=options.JSON,
)
def command(folder: Path, as_json: bool, **given: Any) -> None:
    """Write a folder of config and keys for each service.

    Beside them go a Compose file and systemd units.
    """
    result = feederflex.deploy(folder=folder, **given)
    for warning in result["warnings"]:
        print(f"warning: {warning}", file=sys.stderr)
    if as_json:
        print_json(result)
        return
    if len(result["added"]) < len(result["homes"]) or result["removed"]:
        for change in "added", "changed", "removed":
            print(f"Homes {change}: {', '.join(result[change]) or 'none'}")
    print(f"Wrote {len(result['homes'])} homes in {folder / 'homes'}.", end=" ")
    if not result["plant"]:
        print("Give each agent.toml its [device] table.", end=" ")
    print("Start, in any order:\n")
    if result["coordinator"]:
        print(f"  feederflex coordinator {result['coordinator']}")
    if result["homes"]:
        print(f"  feederflex agent {next(iter(result['homes'].values()))}  # and so on")
    if result["plant"]:
        print(f"  feederflex plant {result['plant']}")
    print(f"\nOr use {result['compose']}, or the units in {result['systemd']}.")
    if sys.platform != "win32" and os.geteuid() == 0:
        from feederflex_sims.deployment.supervision import IMAGE_USER

        parts = [folder / part for part in ("coordinator", "plant", "homes") if result[part]]
        print("No container runs as root, so for Compose first hand the folders over:\n")
        print(f"  chown -R {IMAGE_USER} {shlex.join(map(str, parts))}")
