"""`home.dat`: a home's share of the scenario."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

from feederflex_agents.directions import Consent
from feederflex_agents.forecasts import Recording
from feederflex_agents.household import Household
from feederflex_agents.runtime.config import AgentConfig
from feederflex_agents.spec import AgentSpec
from feederflex_physics.errors import InputError
from feederflex_physics.installation import Control
from feederflex_protocols.files.packing import pack
from feederflex_protocols.files.records import read_stored
from feederflex_protocols.modes import Mode, find_mode


@dataclass(frozen=True)
class HomeRecord:
    """`options` has each mode's own table, for when the operator changes the mode."""

    KIND: ClassVar[str] = "home"
    household: Household
    known: Recording | None
    mode: str
    options: dict[str, dict[str, Any]] = field(default_factory=dict)


def read_home(config: AgentConfig, speed: float, path: Path) -> tuple[AgentSpec, dict[str, Any]]:
    """The spec, if it suits the device, and the raw record. `path` is the config's, for errors."""
    stored = read_stored(config.data, HomeRecord)
    home, configured = stored.record, config.policy
    mode = stored.find_mode(home.mode, Mode(configured, config.strategy) if configured else None)
    spec = AgentSpec(home.household, home.known, mode)
    if faults := config.device.faults(spec, 1 if config.rehearsal else speed):
        raise InputError("\n".join(f"{path}: {each}" for each in faults))
    return spec, stored.raw


def read_consent(config: AgentConfig, path: Path) -> Consent:
    """A home whose config does not list the deployed mode runs the first that it does list."""
    stored = read_stored(config.data, HomeRecord)
    home, configured = stored.record, config.policy
    own = stored.find_mode(home.mode, Mode(configured, config.strategy) if configured else None)
    names = sorted(config.modes or [home.mode], key=lambda name: name != home.mode)
    try:
        modes = {name: own if name == home.mode else find_mode(name) for name in names}
    except InputError as error:
        raise InputError(f"{path}: modes: {error}") from None
    if islands := [name for name, mode in modes.items() if mode.island and mode is not own]:
        raise InputError(f"{path}: modes: mode {islands[0]} needs an island")
    options = home.options | {home.mode: home.household.options}
    return Consent(home.mode, modes, options, bool(config.device.status().get("shadow")))


def basis_digests(raw: Mapping[str, Any], unsupported: tuple[Control, ...]) -> dict[str, bytes]:
    """A plan is for one battery, tariff and policy, and limits are for one mode and device.

    These are of the record as the file has it, so an upgrade of feederflex changes neither.
    """
    installation = raw["household"]["installation"]
    key = "lacks" if "lacks" in installation else "unsupported"  # the first is format 1's
    household = raw["household"] | {"installation": installation | {key: unsupported}}
    bases = {"plan": (household, raw["mode"]), "membership": (raw["mode"], unsupported)}
    return {part: hashlib.sha256(pack(basis)).digest() for part, basis in bases.items()}
