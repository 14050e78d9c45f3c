"""`feederflex coordinator`"""

from feederflex.api.coordinator import coordinator
from feederflex.cli.options import Config, Speed


def command(config: Config, speed: Speed = None) -> None:
    """Run the coordinator until it is stopped."""
    coordinator(config, speed=speed)
