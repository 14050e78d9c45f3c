"""`feeder.dat`: the coordinator's share of the scenario."""

from dataclasses import dataclass
from typing import ClassVar

from feederflex_coordinator.feeder import Feeder
from feederflex_coordinator.runtime.config import CoordinatorConfig
from feederflex_physics.errors import InputError
from feederflex_protocols.files.records import read_stored
from feederflex_protocols.links.impairment import LinkFaults
from feederflex_protocols.modes import Mode


@dataclass(frozen=True)
class FeederRecord:
    """All that a coordinator starts from. Of a home it has only what an operator has on file."""

    KIND: ClassVar[str] = "feeder"
    feeder: Feeder
    mode: str
    faults: LinkFaults | None


def read_feeder(config: CoordinatorConfig) -> tuple[FeederRecord, str]:
    """The record, and the class of its mode's strategy."""
    stored = read_stored(config.data, FeederRecord)
    name, configured = stored.record.mode, Mode("", config.strategy) if config.strategy else None
    if not (strategy := stored.find_mode(name, configured).strategy):
        raise InputError(f"{config.data}: the mode {name!r} has no coordinator here")
    return stored.record, strategy
