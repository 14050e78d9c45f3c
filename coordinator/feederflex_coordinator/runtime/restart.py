"""How a coordinator starts and restarts, as a service and in lockstep alike."""

from collections.abc import Iterable

from feederflex_coordinator.core import CoordinatorCore
from feederflex_coordinator.feeder import Feeder
from feederflex_coordinator.site import Site
from feederflex_coordinator.state.roster import roster_of
from feederflex_coordinator.strategies.base import Strategy
from feederflex_protocols.journal import Journal
from feederflex_protocols.messages import Hello


def start_core(
    feeder: Feeder | Site,
    strategy: Strategy,
    journal: Journal,
    epoch: int,
    now_s: float = 0.0,
    members: Iterable[Hello] = (),
) -> CoordinatorCore:
    """The count of epochs and the members outlast a restart, and `strategy` is a new one."""
    core = CoordinatorCore(roster_of(feeder), strategy, journal, epoch)
    core.resume(now_s, members)
    return core
