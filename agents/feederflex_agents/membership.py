"""An agent's side of the protocol: joining, when to report, and which command is in force."""

import math
from typing import Any

from feederflex_protocols.codec import decode_downstream, encode
from feederflex_protocols.journal import Journal
from feederflex_protocols.messages import (
    NO_REQUEST,
    Command,
    Directive,
    Downstream,
    Envelope,
    Offer,
    Refusal,
    Request,
    Welcome,
)


class Membership:
    """Only a `Welcome` sets the epoch. Within it, sequence numbers only rise."""

    def __init__(self, household: str, journal: Journal) -> None:
        self._household = household
        self._journal = journal
        self.joined = False
        self.sequence = self.envelope_sequence = 0
        self.envelope: Envelope | None = None
        self._epoch = -1
        self._request = NO_REQUEST
        self.expires_s = -math.inf
        self._report_every_s = 0.0
        self._reported_s = -math.inf
        self._refusal: Refusal | None = None

    def receive(self, now_s: float, message: Downstream) -> bool:
        """Whether the message was accepted."""
        if isinstance(message, Command):
            if message.epoch == self._epoch and message.sequence > self.sequence:
                return self._commanded(now_s, message)
        elif isinstance(message, Refusal):
            self._refused(now_s, message)
            return False
        elif isinstance(message, Welcome):
            return self._welcomed(message)
        elif isinstance(message, Directive):  # which only a service's core takes, and not from here
            return False
        elif message.epoch == self._epoch:
            if isinstance(message, Offer):
                return True
            if isinstance(message, Envelope) and message.sequence > self.envelope_sequence:
                self.envelope, self.envelope_sequence = message, message.sequence
                return True
        if message.epoch > self._epoch:
            self.joined = False
        self._journal.note(now_s, "command.stale", self._household)
        return False

    def request(self, now_s: float) -> Request | None:
        """What the coordinator asks now, or `None` if no command is in force."""
        return self._request if now_s < self.expires_s else None

    def claim_report(self, now_s: float) -> bool:
        """Whether to report now. A home without a command reports every step, to be heard again."""
        every_s = self._report_every_s
        if every_s and now_s < self._reported_s + every_s and self.joined and self.request(now_s):
            return False
        self._reported_s = now_s
        return True

    def save(self) -> Any:
        """Numbers are kept too, so that a message is no easier to replay after a restart."""
        in_force = self.expires_s > 0 and encode(Command(0, 1, self.expires_s, self._request))
        envelope = self.envelope and encode(self.envelope)
        return self._epoch, self.sequence, self.envelope_sequence, in_force, envelope

    def restore(self, saved: Any) -> None:
        self._epoch, self.sequence, self.envelope_sequence, *messages = saved
        for message in map(decode_downstream, filter(None, messages)):
            if isinstance(message, Command):
                self.expires_s, self._request = message.expires_s, message.request
            elif isinstance(message, Envelope):
                self.envelope = message

    def start_over(self) -> None:
        """In a new mode, the home says `Hello` again, and drops what the last one asked of it."""
        self.joined, self._request = False, NO_REQUEST
        self.envelope, self.envelope_sequence = None, 0

    def forget_command(self) -> None:
        self.expires_s = self._reported_s = -math.inf
        self.joined = False

    def _refused(self, now_s: float, refusal: Refusal) -> None:
        if refusal != self._refusal:
            self._journal.note(now_s, f"refused.{refusal.reason}", self._household, refusal.detail)
        self.joined, self._refusal = False, refusal

    def _welcomed(self, welcome: Welcome) -> bool:
        if welcome.epoch < self._epoch:
            return False
        if welcome.epoch > self._epoch:
            self._epoch, self.sequence, self.envelope_sequence = welcome.epoch, 0, 0
        self.joined, self._report_every_s, self._refusal = True, welcome.report_every_s, None
        return True

    def _commanded(self, now_s: float, command: Command) -> bool:
        if command.expires_s <= now_s:
            self._journal.note(now_s, "command.expired", self._household)
            return False
        self.sequence, self.expires_s = command.sequence, command.expires_s
        # One shared empty request lets every later step recognise it at no cost.
        self._request = NO_REQUEST if command.request == NO_REQUEST else command.request
        return True
