"""What a mode or a device of your own is made of. `docs/own-mode.md` says what is public in them.

An agent imports this module with the user's, so it needs no more than an agent has.
"""

from feederflex_agents.device import DeviceError, Measurement, Setpoint
from feederflex_agents.drivers.equipment import Driver
from feederflex_agents.drivers.registry import DEVICES
from feederflex_agents.policies.base import Policy
from feederflex_coordinator.strategies.base import Strategy
from feederflex_protocols import modes
from feederflex_protocols.messages import Request

__all__ = [
    "DeviceError",
    "Driver",
    "Measurement",
    "Policy",
    "Request",
    "Setpoint",
    "Strategy",
    "register_device",
    "register_mode",
]


def register_mode(name: str, policy: type[Policy], strategy: type[Strategy] | None = None) -> None:
    """Make `name` a mode for `trial`, `compare` and `sweep`.

    Other processes import the classes, so define them at the top level of a module or script.
    """
    paths = modes.class_path(policy), modes.class_path(strategy) if strategy else None
    modes.register_mode(name, modes.Mode(*paths))


def register_device(kind: str, driver: type[Driver]) -> None:
    """Make `kind` a choice for the `[device]` table of an agent."""
    DEVICES.register(kind, driver)
