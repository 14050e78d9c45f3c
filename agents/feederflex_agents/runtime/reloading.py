"""Lets an agent take up a new `home.dat`, or a new list of modes, while it runs."""

import asyncio
from pathlib import Path
from typing import Any, NoReturn

from feederflex_agents.runtime.config import AgentConfig
from feederflex_agents.runtime.home_file import read_consent, read_home
from feederflex_physics.errors import InputError
from feederflex_protocols.feeds.follower import read_tokens
from feederflex_protocols.files.packing import pack
from feederflex_protocols.service.alarms import current_alarms
from feederflex_protocols.service.config import read_config
from feederflex_protocols.service.key_ring import read_keys
from feederflex_protocols.service.watching import Watch

_WATCH_EVERY_S = 1.0


class RedeployedError(Exception):
    """Ends the service, which then starts again from `config`."""

    def __init__(self, config: AgentConfig) -> None:
        self.config = config


async def watch_home(
    config: AgentConfig, speed: float, path: Path, name: str, raw: dict[str, Any]
) -> NoReturn:
    """`raw` is the record in use. Files that cannot be used change nothing, and raise an alarm."""
    file = path if path.suffix == ".toml" else path / "agent.toml"
    watch, in_use = Watch(config.data, file), pack(raw)
    while True:
        await asyncio.sleep(_WATCH_EVERY_S)
        if not watch.has_changed():
            continue
        try:
            now = read_config(file, AgentConfig) if file.exists() else config
            spec, found = read_home(now, speed, file)
            read_consent(now, file)
            _read_secrets(now)
            if spec.household.name != name:
                raise InputError(f"{now.data}: is for {spec.household.name}, and this is {name}")
        except InputError as error:
            current_alarms().raise_("deployment.unusable", f"{error}; the last good files hold")
            continue
        current_alarms().clear("deployment.unusable")
        if pack(found) != in_use or now.modes != config.modes:
            raise RedeployedError(now)


def _read_secrets(config: AgentConfig) -> None:
    """Without them the service would end, and not start again."""
    read_keys(config.secret_key)
    read_tokens(config.feeds.given())
    if config.mqtt:
        config.mqtt.password()
        config.mqtt.tls_context()
