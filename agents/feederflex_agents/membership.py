"""An agent's side of the protocol: joining, when to report, and which command is in force."""

import math

from feederflex_protocols.journal import Journal
from feederflex_protocols.messages import NO_REQUEST, Command, Downstream, Refusal, Request, Welcome


class Membership:
    """Only a `Welcome` sets the epoch. Within it, sequence numbers only rise."""

    def __init__(self, household: str, journal: Journal) -> None:
        self._household = household
        self._journal = journal
        self.joined = False
        self.sequence = 0
        self._epoch = -1
        self._request = NO_REQUEST
        self._expires_s = -math.inf
        self._report_every_s = 0.0
        self._reported_s = -math.inf
        self._refusal: Refusal | None = None

    def receive(self, now_s: float, message: Downstream) -> None:
        match message:
            case Command() if message.epoch == self._epoch and message.sequence > self.sequence:
                if message.expires_s > now_s:
                    self.sequence, self._expires_s = message.sequence, message.expires_s
                    # One shared empty request lets every later step recognise it at no cost.
                    self._request = NO_REQUEST if message.request == NO_REQUEST else message.request
                else:
                    self._journal.note(now_s, "command.expired", self._household)
            case Command():
                self._journal.note(now_s, "command.stale", self._household)
                if message.epoch > self._epoch:
                    self.joined = False
            case Welcome() if message.epoch >= self._epoch:
                if message.epoch > self._epoch:
                    self._epoch, self.sequence = message.epoch, 0
                self.joined, self._report_every_s = True, message.report_every_s
            case Refusal():
                self.joined = False
                if message != self._refusal:
                    self._journal.note(
                        now_s, f"refused.{message.reason}", self._household, message.detail
                    )
        self._refusal = message if isinstance(message, Refusal) else None

    def request(self, now_s: float) -> Request | None:
        """What the coordinator asks now, or `None` if no command is in force."""
        return self._request if now_s < self._expires_s else None

    def claim_report(self, now_s: float) -> bool:
        """Whether to report now. A home without a command reports every step, to be heard again."""
        every_s = self._report_every_s
        if every_s and now_s < self._reported_s + every_s and self.joined and self.request(now_s):
            return False
        self._reported_s = now_s
        return True
