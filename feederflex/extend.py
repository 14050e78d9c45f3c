"""What a mode of your own is made of. `docs/own-mode.md` says which of their members are public."""

from feederflex_agents.device import Setpoint
from feederflex_agents.policies.base import Policy
from feederflex_coordinator.strategies.base import Strategy
from feederflex_protocols import modes
from feederflex_protocols.messages import Request

__all__ = ["Policy", "Request", "Setpoint", "Strategy", "register_mode"]


def register_mode(name: str, policy: type[Policy], strategy: type[Strategy] | None = None) -> None:
    """Make `name` a mode for `trial`, `compare` and `sweep`.

    Other processes import the classes, so define them at the top level of a module or script.
    """
    paths = modes.class_path(policy), modes.class_path(strategy) if strategy else None
    modes.register_mode(name, modes.Mode(*paths))
