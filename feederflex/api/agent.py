"""A home's agent, as a service."""

from pathlib import Path


def agent(config: str | Path, *more: str | Path, speed: float | None = None) -> None:
    """Run until SIGTERM or Ctrl-C. Several configs give several agents in one process."""
    from feederflex_sims.field.agent import run_agents

    run_agents([Path(each) for each in (config, *more)], speed)
