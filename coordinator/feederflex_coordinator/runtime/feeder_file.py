"""`feeder.dat`: the coordinator's share of the scenario."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

from feederflex_coordinator.feeder import Feeder
from feederflex_coordinator.runtime.config import CoordinatorConfig
from feederflex_physics.errors import InputError
from feederflex_protocols.files.records import read_stored
from feederflex_protocols.links.impairment import LinkFaults
from feederflex_protocols.modes import Mode, find_mode


@dataclass(frozen=True)
class FeederRecord:
    """All that a coordinator starts from. Of a home it has only what an operator has on file.

    `options` has each mode's own table, for when the operator changes the mode.
    """

    KIND: ClassVar[str] = "feeder"
    feeder: Feeder
    mode: str
    faults: LinkFaults | None
    options: dict[str, dict[str, Any]] = field(default_factory=dict)


def read_feeder(config: CoordinatorConfig) -> tuple[FeederRecord, str]:
    """The record, and the class of its mode's strategy."""
    stored = read_stored(config.data, FeederRecord)
    name, configured = stored.record.mode, Mode("", config.strategy) if config.strategy else None
    if not (strategy := stored.find_mode(name, configured).strategy):
        raise InputError(f"{config.data}: the mode {name!r} has no coordinator here")
    return stored.record, strategy


def unsuitable_mode(name: str, feeder: Feeder) -> str:
    """Why this street cannot change to it, or nothing."""
    try:
        mode = find_mode(name)
    except InputError as error:
        return str(error)
    if mode.island:
        return f"mode {name} needs an island"
    if mode.needs_model and not feeder.has_model:
        return f"mode {name} needs a network model, and this street has none"
    return ""
