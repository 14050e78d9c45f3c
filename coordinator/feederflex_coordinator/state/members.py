"""What the coordinator remembers about each home that has joined."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from feederflex_protocols.messages import Command, Envelope, Forecast, Hello, Report


@dataclass(slots=True)
class Member:
    """`heard_s` and `commanded_s` are on the coordinator's clock.

    A member is not `welcomed` if it joined an earlier coordinator, and has not yet met this one.
    `round_trip_s` is how long a command last took to show in a report. `probe` has the number and
    the time of the command that is being timed.
    """

    hello: Hello
    report: Report | None = None
    heard_s: float = -math.inf
    command: Command | None = None
    commanded_s: float = -math.inf
    envelope: Envelope | None = None
    forecast: Forecast | None = None
    welcomed: bool = True
    probe: tuple[int, float] | None = None
    round_trip_s: float = 0.0

    @property
    def clock_ahead_s(self) -> float:
        """The home's clock less ours, as far as we can tell. Any delay makes it seem less."""
        return self.report.time_s - self.heard_s if self.report else 0.0


def are_late(members: Mapping[str, Member], step_s: float) -> bool:
    """Whether commands reach a quarter of the homes after the step that they were meant for."""
    late = [member.round_trip_s > 1.5 * step_s for member in members.values()]
    return 4 * sum(late) > len(late)
