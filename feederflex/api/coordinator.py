"""The coordinator, as a service."""

from pathlib import Path


def coordinator(config: str | Path, *, speed: float | None = None) -> None:
    """Run until SIGTERM or Ctrl-C."""
    from feederflex_sims.field.coordinator import run_coordinator

    run_coordinator(Path(config), speed)
