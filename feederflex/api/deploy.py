"""A scenario as services, each in a folder of its own."""

from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Any

from feederflex.api import scenario_overrides

COORDINATOR, PLANT = "127.0.0.1:7700", "127.0.0.1:7701"


def deploy(
    scenario: str | Path,
    folder: str | Path,
    *,
    mode: str | None = None,
    start: date | str | None = None,
    days: float | None = None,
    overrides: Mapping[str, Any] | None = None,
    coordinator: str = COORDINATOR,
    plant: str = PLANT,
    speed: float | None = None,
    sunspec: int | None = None,
    force: bool = False,
) -> dict[str, Any]:
    """Returns the paths of the config files: `coordinator`, `plant`, and `homes` by name.

    Beside them are `compose`, the Compose file, and `systemd`, the folder of units.
    `coordinator` and `plant` are the `HOST:PORT` at which the homes reach them.
    With `sunspec`, the plant serves the homes over Modbus on that port of its loopback.
    """
    from feederflex_sims.deployment.deploy import Address, deploy_scenario

    changes = scenario_overrides(overrides, start, days, mode)
    addresses = Address.parse(coordinator, "coordinator"), Address.parse(plant, "plant")
    made = deploy_scenario(scenario, changes, Path(folder), *addresses, speed, force, sunspec)
    return made.to_json()
