"""The live view of a coordinator that runs as a service."""

import asyncio
from pathlib import Path

from feederflex_coordinator.live_view.board import POST_EVERY_S, Board
from feederflex_coordinator.live_view.frame import Moment, RecentEvents
from feederflex_coordinator.runtime.service import CoordinatorService
from feederflex_coordinator.runtime.trial_log import TrialLog
from feederflex_protocols.journal import Event
from feederflex_protocols.messages import Backlog, Reading


class WatchedLog(TrialLog):
    """The homes' readings and events go straight to the log, so this is where they can be seen."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.last_readings: dict[str, Reading] = {}
        self.recent = RecentEvents()

    def add_readings(self, backlog: Backlog) -> bool:
        self.last_readings[backlog.household] = backlog.readings[-1]
        return super().add_readings(backlog)

    def add_event(self, event: Event) -> None:
        super().add_event(event)
        self.recent.add(event)


async def keep_posted(board: Board, service: CoordinatorService, log: WatchedLog) -> None:
    while True:
        board.post(Moment(service.overview(), dict(log.last_readings), log.recent.latest()))
        await asyncio.sleep(POST_EVERY_S)
