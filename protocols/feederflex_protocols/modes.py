"""The registry of modes. A mode is a household policy plus, optionally, a coordinator strategy.

Classes are named as `module:Class`, so that each process imports only the side that it runs.
"""

import sys
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from feederflex_physics.errors import InputError
from feederflex_protocols.registry import Registry

_POLICIES = "feederflex_agents.policies"
_STRATEGIES = "feederflex_coordinator.strategies"
_METERS = f"{_STRATEGIES}.meters:MeterScheme"
_LIMITED = f"{_POLICIES}.planned:DayAheadWithLimit"


@dataclass(frozen=True)
class Mode:
    """`options` names the `Settings` class of the mode's table in a scenario.

    `forecasts` says that its homes use their forecasts, and `compared` that `compare` runs it
    unless told which modes to run. An `island` mode runs on islands, and only there. One that
    `needs_model` cannot run with `coordinator.model = "none"`. One that `holds_limits` keeps
    the network within its limits whenever the participants can, and is tested for it.
    """

    policy: str
    strategy: str | None = None
    forecasts: bool = False
    options: str | None = None
    compared: bool = True
    island: bool = False
    needs_model: bool = False
    holds_limits: bool = False


BUILT_IN_MODES = {
    "none": Mode(f"{_POLICIES}.base:Policy"),
    "rule": Mode(f"{_POLICIES}.rule:SelfConsumption", _METERS),
    "local": Mode(f"{_POLICIES}.planned:DayAhead", _METERS, forecasts=True),
    "local-limit": Mode(_LIMITED, _METERS, forecasts=True),
    "distributed": Mode(
        _LIMITED,
        f"{_STRATEGIES}.distributed.strategy:Distributed",
        forecasts=True,
        holds_limits=True,
    ),
    "central": Mode(
        f"{_POLICIES}.follower:Follower",
        f"{_STRATEGIES}.central.strategy:Central",
        forecasts=True,
        options="feederflex_coordinator.settings:CentralOptions",
        needs_model=True,
        holds_limits=True,
    ),
    "flatten": Mode(
        f"{_POLICIES}.follower:Follower",
        f"{_STRATEGIES}.flatten.strategy:Flatten",
        forecasts=True,
        options="feederflex_coordinator.strategies.flatten.options:FlattenOptions",
        needs_model=True,
        holds_limits=True,
    ),
    "microgrid": Mode(
        f"{_POLICIES}.converter:Forecasting",
        f"{_STRATEGIES}.microgrid.strategy:Microgrid",
        forecasts=True,
        island=True,
    ),
    "volt-var": Mode(
        f"{_POLICIES}.volt_var:VoltVar", options=f"{_POLICIES}.volt_var:VoltVarOptions"
    ),
    "envelope": Mode(
        f"{_POLICIES}.enveloped:InsideEnvelope",
        f"{_STRATEGIES}.envelope.strategy:OperatingEnvelopes",
        forecasts=True,
        options="feederflex_coordinator.settings:EnvelopeOptions",
        needs_model=True,
        holds_limits=True,
    ),
    "negotiated": Mode(
        f"{_POLICIES}.negotiator:Negotiator",
        f"{_STRATEGIES}.negotiated.strategy:Negotiated",
        forecasts=True,
        options="feederflex_coordinator.settings:NegotiatedOptions",
        needs_model=True,
        holds_limits=True,
    ),
}
MODES = Registry("mode", BUILT_IN_MODES)
register_mode, all_modes, find_mode = MODES.register, MODES.with_installed, MODES.find
_CLASSES: dict[str, type] = {}


def require_kind(name: str, origin: str, island: bool) -> None:
    """Refuses a mode of the other kind than its scenario. An unknown one is left to the schema."""
    mode = MODES.look_up(name)
    if mode and mode.island and not island:
        raise InputError(
            f"{origin}: mode {name} needs an island, such as ieee13-microgrid, and this feeder is"
            " connected to the grid"
        )
    if mode and island and not mode.island:
        fitting = ", ".join(other for other, each in all_modes().items() if each.island)
        raise InputError(
            f"{origin}: is an island, and mode {name} needs a grid connection; choose {fitting}"
        )


def class_path(kind: type) -> str:
    """The name by which `load_class` finds it, here and in a child process."""
    module = kind.__module__
    if module in ("__main__", "__mp_main__") and (
        script := getattr(sys.modules[module], "__file__", None)
    ):
        module = Path(script).stem
    path = f"{module}:{kind.__qualname__}"
    _CLASSES[path] = kind
    return path


def load_class(path: str) -> Any:
    module, _, name = path.partition(":")
    return _CLASSES.get(path) or getattr(import_module(module), name)
