"""What every lockstep launcher does: take one step's measurements, and return its set-points.

Within a step, agents report and the coordinator decides. Messages then go back and forth until
none is under way, and only then do the agents act. The coordinator always takes its messages in
the feeder's order of households, so that results do not depend on the launcher.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from feederflex_agents.device import Measurement
from feederflex_coordinator.state.members import Member
from feederflex_protocols.journal import Event


class Decisions(NamedTuple):
    """`setpoints` and `in_fallback` have an entry for each home.

    A set-point is a `Setpoint` on a feeder, and a `Reference` on an island.
    """

    setpoints: Sequence[Any]
    in_fallback: Sequence[bool]
    events: Sequence[Event]


class Launcher(Protocol):
    def step(self, now_s: float, measurements: Sequence[Measurement]) -> Decisions: ...

    def members(self) -> Mapping[str, Member] | None:
        """What the coordinator knows of each home, if the mode has one."""

    def traffic(self) -> Sequence[tuple[int, int]]:
        """The messages and bytes so far, to and from each home."""

    def close(self) -> None: ...
