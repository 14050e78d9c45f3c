"""`feeder.dat`: the coordinator's share of the scenario."""

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

from feederflex_coordinator.feeder import Feeder
from feederflex_coordinator.live_view.street import Street, read_street
from feederflex_coordinator.runtime.config import CoordinatorConfig
from feederflex_coordinator.runtime.history import StreetFiles
from feederflex_coordinator.strategies.base import Strategy
from feederflex_physics.errors import InputError
from feederflex_physics.tariff import Tariff
from feederflex_protocols.files.format_1 import FIRST_CLASSES
from feederflex_protocols.files.records import Stored, data_of, parse_stored
from feederflex_protocols.journal import Journal
from feederflex_protocols.links.impairment import LinkFaults
from feederflex_protocols.modes import Mode, find_mode, load_class


@dataclass(frozen=True)
class BatteryOnFile:
    capacity_kwh: float
    efficiency: float
    wear_cost: float


@dataclass(frozen=True)
class OnFile:
    """For `export`, which estimates bills and losses from it. No strategy is given it."""

    tariff: Tariff
    pv_kva: dict[str, float]
    batteries: dict[str, BatteryOnFile]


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
    on_file: OnFile | None = None


@dataclass(frozen=True)
class Deployed:
    """A street as it was last deployed. `strategy` is the class for its own mode, if it has one."""

    record: FeederRecord
    strategy: str | None
    street: Street
    files: StreetFiles

    @property
    def timezone(self) -> str:
        return self.street.timezone

    def make_strategy(self, mode: str | None) -> Strategy:
        """During a pause, and in a mode that has none, it asks nothing."""
        feeder, path = self.record.feeder, self.strategy if mode else None
        if mode and mode != self.record.mode:
            if cause := unsuitable_mode(mode, feeder):
                raise InputError(cause)
            feeder = replace(feeder, options=self.record.options.get(mode, {}))
            path = find_mode(mode).strategy
        strategy: Strategy = (load_class(path) if path else Strategy)(feeder, Journal())
        return strategy


def read_deployed(config: CoordinatorConfig) -> Deployed:
    try:
        content = config.data.read_bytes()
    except OSError as error:
        raise InputError(f"{config.data}: {error.strerror}") from None
    stored = parse_stored(content, config.data, FeederRecord)
    record, configured = stored.record, Mode("", config.strategy) if config.strategy else None
    street = read_street(config.data.parent, record.feeder)
    strategy = stored.find_mode(record.mode, configured).strategy
    return Deployed(named(stored, street), strategy, street, StreetFiles(content, data_of(street)))


def named(stored: Stored[FeederRecord], street: Street) -> FeederRecord:
    """Format 1 has only the strategy, which several modes may share. The drawing has the name."""
    record = stored.record
    if stored.format == 1 and (street.mode in FIRST_CLASSES or not record.mode):
        return replace(record, mode=street.mode or "custom")
    return record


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
