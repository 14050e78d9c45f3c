"""What a trial does for its live view, on either clock."""

import sys

from feederflex_coordinator.live_view.server import Answer, WebServer
from feederflex_coordinator.live_view.settings import DashboardTable
from feederflex_physics.errors import InputError
from feederflex_protocols.modes import find_mode
from feederflex_sims.scenario.setup import Setup


def require_watchable(setup: Setup, table: DashboardTable, on_wall_clock: bool) -> None:
    """Refuses before a run folder is replaced, or a process started."""
    if on_wall_clock and not find_mode(setup.scenario.mode).strategy:
        raise InputError(
            f"dashboard: mode {setup.scenario.mode} has no coordinator to serve it on the wall"
            " clock; use the clock 'lockstep'"
        )
    WebServer(table, lambda *_: Answer(b"")).server_close()


def announce(table: DashboardTable) -> None:
    print(f"The live view is at {table.url}", file=sys.stderr, flush=True)
