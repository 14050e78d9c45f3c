"""A home's agent, as a service."""

from pathlib import Path
from typing import Any


def agent(config: str | Path, *more: str | Path, speed: float | None = None) -> None:
    """Run until SIGTERM or Ctrl-C. Several configs give several agents in one process."""
    from feederflex_agents.runtime.main import run_agents

    run_agents([Path(each) for each in (config, *more)], speed)


def check_device(config: str | Path) -> dict[str, Any]:
    """Probe a home's devices and feeds, and write nothing. `problem` is `None` if they will do."""
    from feederflex_agents.drivers.check import check_device

    return check_device(Path(config))
