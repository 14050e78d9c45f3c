"""Writes the folders of a real street: a coordinator and the homes, on the system's clock.

There is no plant, and no date or history in any file. The manifest remembers the options.
"""

import time
from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any

from feederflex_agents.runtime.home_file import HomeRecord
from feederflex_coordinator.live_view.street import STREET_FILE
from feederflex_coordinator.runtime.feeder_file import FeederRecord
from feederflex_physics.errors import InputError
from feederflex_physics.wall_clock import instant_s
from feederflex_protocols.service.config import checked_speed
from feederflex_sims.deployment.address import Address
from feederflex_sims.deployment.folders import Folders
from feederflex_sims.deployment.manifest import Manifest, folder_names
from feederflex_sims.deployment.on_file import on_file
from feederflex_sims.deployment.real_street import load_real_street, real_households
from feederflex_sims.deployment.services import (
    Deployment,
    deploying,
    finished,
    modes_line,
    own_classes,
)
from feederflex_sims.live_view.street import draw_real_street

_DEVICE_TO_COME = """\
# The agent starts once a [device] table below says how to reach this home's equipment. Until you
# set `shadow = false` there, it only watches. Test it with: feederflex agent agent.toml --check
"""


def deploy_real_street(
    source: str | Path,
    overrides: Mapping[str, Any],
    folder: Path,
    manifest: Manifest,
    *,
    coordinator: str,
    modes: Sequence[str] | None,
    speed: float | None,
    start: date | str | None,
    force: bool,
) -> Deployment:
    """`modes` and `speed` stay as in the `manifest` if they are `None`."""
    address, setup = Address.parse(coordinator, "coordinator"), load_real_street(source, overrides)
    mode, options = setup.scenario.mode, setup.scenario.options
    if manifest.real and not (folder / "coordinator/secret.key").exists():
        raise InputError(
            f"{folder / 'coordinator'}: has no secret.key. A new one would shut out every home, so"
            " copy the coordinator's folder back first"
        )
    manifest.real, manifest.coordinator = True, coordinator
    manifest.modes = manifest.modes if modes is None else list(modes)
    pace = _pace(manifest, checked_speed(speed), start, setup.scenario.time.timezone)
    accepted = modes_line(mode, manifest.modes, setup.feeder)
    homes = {each.name: each for each in real_households(setup)}
    manifest.folders = folder_names(list(homes), manifest.folders)
    with deploying(folder, manifest, ["coordinator"], homes, force) as folders:
        folders.warnings += setup.warnings
        if manifest.rehearsal:
            folders.warnings.append("its clock is a rehearsal's; connect no real equipment to it")
        own, keys = folder / "coordinator", _keys_of(list(homes), folders)
        head = f"{pace}{accepted}{own_classes(mode, 'policy', 'strategy')}"
        text = f"{head}\n[coordinator]\n{address.peer(folders.public_key(own))}\n{_DEVICE_TO_COME}"
        files = {name: folders.home(name) / "agent.toml" for name in homes}
        for name, path in files.items():
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            if path.exists() or path.with_name("secret.key").exists():
                folders.write_config(path.parent, "agent", text)
            home = HomeRecord(homes[name], None, mode, options)
            folders.write_data(path.with_name("home.dat"), home)
        text = f'{pace}listen = "{address.listen}"\nclock = "system"\n'
        config = folders.write_config(own, "coordinator", text + own_classes(mode, "strategy"))
        folders.write_data(own / STREET_FILE, draw_real_street(setup))
        record = FeederRecord(setup.feeder, mode, None, options, on_file(setup))
        folders.write_data(own / "feeder.dat", record)
        folders.write_allowed("coordinator", keys)
        return finished(folders, config, None, files)


def _keys_of(homes: Sequence[str], folders: Folders) -> dict[str, str]:
    """A home whose secret has moved to its own computer keeps the key that is on the list."""
    known = folders.known_keys("coordinator")
    away = {n for n in homes if n in known and not (folders.home(n) / "secret.key").exists()}
    return {n: known[n] if n in away else folders.public_key(folders.home(n)) for n in homes}


def _pace(manifest: Manifest, speed: float | None, start: date | str | None, zone: str) -> str:
    """The lines of every config that give a rehearsal its clock, which restarts do not set back."""
    real_s = shown_s = time.time()
    if manifest.rehearsal:
        shown_s = manifest.rehearsal[1] + (real_s - manifest.rehearsal[0]) * manifest.speed
    elif start is not None:
        if speed in (None, 1):
            raise InputError("start: a real street has no dates; a rehearsal with --speed has")
        try:
            shown_s = instant_s(date.fromisoformat(str(start)), 0, zone)
        except ValueError:
            raise InputError(f"start: {start!r} is not a date such as 2027-03-01") from None
    if speed not in (None, manifest.speed):
        manifest.speed, manifest.rehearsal = speed or 1.0, None if speed == 1 else (real_s, shown_s)
    if not manifest.rehearsal:
        return ""
    origin = "{{ real_s = {!r}, shown_s = {!r} }}".format(*manifest.rehearsal)
    return f"speed = {manifest.speed!r}\nrehearsal = {origin}\n"
