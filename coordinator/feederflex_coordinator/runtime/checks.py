"""Checks a strategy's results while they can still count as its failure, and not the service's."""

from collections.abc import Mapping

from feederflex_coordinator.state.members import Member
from feederflex_coordinator.strategies.base import Strategy
from feederflex_protocols.codec import encode
from feederflex_protocols.messages import Envelope, Offer, Request


def checked_decision(
    strategy: Strategy, now_s: float, members: Mapping[str, Member]
) -> Mapping[str, Request]:
    requests = strategy.decide(now_s, members) or {}
    if not isinstance(requests, Mapping) or not all(
        isinstance(each, Request) for each in requests.values()
    ):
        raise TypeError(f"decide must return a Request by home, not {requests!r:.60}")
    encode(list(requests.values()))
    check_outbox(strategy)
    return requests


def check_outbox(strategy: Strategy) -> None:
    for _, draft in strategy.outbox:
        if not isinstance(draft, (Envelope, Offer)):
            raise TypeError(f"the outbox takes an Envelope or an Offer, not {draft!r:.60}")
        encode(draft)
