"""The coordinator, as a service."""

from pathlib import Path


def coordinator(
    config: str | Path, *, speed: float | None = None, dashboard: bool | str = False
) -> None:
    """Run until SIGTERM or Ctrl-C.

    `dashboard` serves the live view: `True` for the config's address or else the loopback, or
    an address as `"HOST:PORT"`.
    """
    from feederflex_coordinator.runtime.main import run_coordinator

    run_coordinator(Path(config), speed, dashboard)
