"""`feederflex coordinator`"""

from feederflex.api.coordinator import coordinator
from feederflex.cli.options import Config, Dashboard, DashboardAt, Speed


def command(
    config: Config,
    speed: Speed = None,
    dashboard: Dashboard = False,
    dashboard_at: DashboardAt = None,
) -> None:
    """Run the coordinator until it is stopped."""
    coordinator(config, speed=speed, dashboard=dashboard_at or dashboard)
