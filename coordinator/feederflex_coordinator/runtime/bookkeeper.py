"""Writes a coordinator's readings, events and traffic to its log, and sends the receipts."""

import asyncio
import logging

from feederflex_coordinator.runtime.events import Suspects
from feederflex_coordinator.runtime.gateway import Gateway
from feederflex_coordinator.runtime.trial_log import TrialLog
from feederflex_protocols.journal import Event, Journal
from feederflex_protocols.messages import Backlog, Receipt
from feederflex_protocols.service.tally import Tally

# Each commit waits for the disk, so readings are gathered for this long, in real seconds.
_COMMIT_EVERY_S = 0.25
_log = logging.getLogger(__name__)


class Bookkeeper:
    """`journal` is emptied at each commit."""

    def __init__(self, log: TrialLog, journal: Journal, gateway: Gateway) -> None:
        self._log, self._journal, self._gateway = log, journal, gateway
        self._receipts: dict[str, int] = {}
        self.tally, self.suspects = Tally(_log), Suspects()

    async def run(self) -> None:
        """Until it is cancelled."""
        while True:
            await asyncio.sleep(_COMMIT_EVERY_S)
            self.commit()

    def add_readings(self, backlog: Backlog) -> None:
        if self._log.add_readings(backlog):
            self._receipts[backlog.household] = backlog.readings[-1].number

    def add_event(self, event: Event) -> None:
        self.suspects.add(event)
        if self.tally.add(event):
            self._log.add_event(event)

    def commit(self) -> None:
        """A receipt leaves only once its readings are on the disk."""
        for event in self._journal.take():
            self.add_event(event)
        for name, count, size in self._gateway.take_traffic():
            self._log.add_traffic(name, count, size)
        receipts, self._receipts = self._receipts if self._log.commit() else {}, {}
        self._gateway.send((name, Receipt(number)) for name, number in receipts.items())
