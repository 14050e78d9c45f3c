"""`feederflex coordinator`"""

from typing import Any

import feederflex
from feederflex.cli import options
from feederflex.cli.flags import flags_of


@flags_of(feederflex.coordinator, config=options.CONFIG, speed=options.SPEED, **options.DASHBOARD)
def command(dashboard: bool, dashboard_at: str | None = None, **given: Any) -> None:
    """Run the coordinator until it is stopped."""
    feederflex.coordinator(dashboard=dashboard_at or dashboard, **given)
