"""Checks every file that `deploy` would replace, before it writes the first."""

import os
from collections.abc import Sequence
from pathlib import Path

from feederflex_protocols.files.ownership import require_ours, require_writable, starts_with
from feederflex_protocols.service.key_ring import ALLOWED_HEADING
from feederflex_sims.deployment.supervision import COMPOSE_FILE, HEADING, UNITS_FOLDER, Service

CONFIG_HEADING = "# Start with: feederflex"
_DATA = {"agent": ["home"], "coordinator": ["feeder", "street"], "plant": ["scenario"]}


def require_replaceable(folder: Path, services: Sequence[Service]) -> None:
    headings = {folder / COMPOSE_FILE: HEADING}
    for service in services:
        own = folder / service.folder
        headings[folder / UNITS_FOLDER / f"feederflex-{service.name}.service"] = HEADING
        headings |= {own / f"{name}.dat": "feederflex data, " for name in _DATA[service.role]}
        keyed = os.path.lexists(own / "secret.key")  # then a config is merged, and not replaced
        headings[own / f"{service.role}.toml"] = "" if keyed else CONFIG_HEADING
        if not keyed:
            headings[own / ".gitignore"] = "secret.key\n*.token\n"
        if service.role != "agent":
            headings[own / "allowed.toml"] = ALLOWED_HEADING
    require_writable(path.parent for path in headings)
    for path, heading in headings.items():
        require_ours(path, starts_with(heading))
