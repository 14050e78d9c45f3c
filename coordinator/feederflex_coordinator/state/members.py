"""What the coordinator remembers about each home that has joined."""

import math
from dataclasses import dataclass

from feederflex_protocols.messages import Command, Envelope, Forecast, Hello, Report


@dataclass(slots=True)
class Member:
    """`heard_s` and `commanded_s` are on the coordinator's clock.

    A member is not `welcomed` if it joined an earlier coordinator, and has not yet met this one.
    """

    hello: Hello
    report: Report | None = None
    heard_s: float = -math.inf
    command: Command | None = None
    commanded_s: float = -math.inf
    envelope: Envelope | None = None
    forecast: Forecast | None = None
    welcomed: bool = True

    @property
    def clock_ahead_s(self) -> float:
        """The home's clock less ours, as far as we can tell. Any delay makes it seem less."""
        return self.report.time_s - self.heard_s if self.report else 0.0
