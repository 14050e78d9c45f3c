"""The registry of modes. A mode is a household policy plus, optionally, a coordinator strategy.

Classes are named as `module:Class`, so that each process imports only the side that it runs.
"""

from dataclasses import dataclass
from importlib import import_module
from typing import Any

from feederflex_physics.errors import InputError

_POLICIES = "feederflex_agents.policies"
_STRATEGIES = "feederflex_coordinator.strategies"
_METERS = f"{_STRATEGIES}.meters:MeterScheme"
_LIMITED = f"{_POLICIES}.planned:DayAheadWithLimit"


@dataclass(frozen=True)
class Mode:
    policy: str
    strategy: str | None = None
    forecasts: bool = False


MODES = {
    "none": Mode(f"{_POLICIES}.base:Policy"),
    "rule": Mode(f"{_POLICIES}.rule:SelfConsumption", _METERS),
    "local": Mode(f"{_POLICIES}.planned:DayAhead", _METERS, forecasts=True),
    "local-limit": Mode(_LIMITED, _METERS, forecasts=True),
    "distributed": Mode(_LIMITED, f"{_STRATEGIES}.distributed:Distributed", forecasts=True),
}


def find_mode(name: str) -> Mode:
    if name not in MODES:
        raise InputError(f"{name!r} is not a mode; choose from {', '.join(MODES)}")
    return MODES[name]


def load_class(path: str) -> Any:
    module, _, name = path.partition(":")
    return getattr(import_module(module), name)
