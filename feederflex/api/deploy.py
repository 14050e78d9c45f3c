"""A scenario as services, each in a folder of its own."""

from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any

from feederflex.api import scenario_overrides
from feederflex_physics.errors import InputError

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
    mqtt: str | None = None,
    real: bool = False,
    modes: Sequence[str] | None = None,
    force: bool = False,
) -> dict[str, Any]:
    """Returns the paths of the config files: `coordinator`, `plant`, and `homes` by name.

    Beside them are `compose`, the Compose file, and `systemd`, the folder of units.
    `coordinator` and `plant` are the `HOST:PORT` at which the homes reach them.
    With `sunspec`, the plant serves the homes over Modbus on that port of its loopback,
    and with `mqtt` through the broker at that `HOST:PORT`.
    `modes` are those to which the homes let the operator change. The homes that were `added`,
    `changed` and `removed` are listed, and so are any `warnings`.

    A `real` street has no plant and no dates. It stays real when it is deployed again, and keeps
    whatever is not given of `coordinator`, `modes` and `speed`.
    """
    from feederflex_sims.deployment.deploy import Address, deploy_scenario
    from feederflex_sims.deployment.manifest import read_manifest
    from feederflex_sims.deployment.pilot import deploy_real_street

    root = Path(folder)
    manifest = read_manifest(root)
    if real or manifest.real:
        if (days, plant, sunspec, mqtt) != (None, PLANT, None, None):
            raise InputError(
                "days, plant, sunspec and mqtt are for a simulation, not a real street"
            )
        return deploy_real_street(
            scenario,
            scenario_overrides(overrides, None, None, mode),
            root,
            manifest,
            coordinator=(coordinator == COORDINATOR and manifest.coordinator) or coordinator,
            modes=modes,
            speed=speed,
            start=start,
            force=force,
        ).to_json()
    changes = scenario_overrides(overrides, start, days, mode)
    addresses = Address.parse(coordinator, "coordinator"), Address.parse(plant, "plant")
    broker = None if mqtt is None else Address.parse(mqtt, "mqtt")
    made = deploy_scenario(
        scenario, changes, root, *addresses, speed, force, sunspec, modes or (), broker
    )
    return made.to_json()
