"""Tells a home that has connected again from two that use one key at once. It does no I/O.

A new connection is always let in, since a home that has restarted must not wait. If an older one
then goes on speaking, both are alive, and the newer is refused until the older falls silent.
"""

from dataclasses import dataclass

# The detail of the refusal. Its reason is one that agents of every release know.
DUPLICATE = "another agent is using this key; was the home's folder copied?"
# What was in transit on a closed connection arrives all at once, within this many seconds.
_BURST_S = 0.5
_LEAST_SILENCE_S = 2.0
_MOST_CONNECTIONS = 8  # that are remembered for one home


@dataclass
class _Connection:
    """`challenged_s` is when an older one first spoke after this one had."""

    heard_s: float
    challenged_s: float | None = None
    refused: bool = False


class Twins:
    """Times are real seconds. Any `refusal` is the answer to each frame that is not admitted."""

    def __init__(self, silence_s: float, refusal: bytes = b"") -> None:
        self._silence_s, self.refusal = max(silence_s, _LEAST_SILENCE_S), refusal
        self._homes: dict[str, dict[bytes, _Connection]] = {}

    def admits(self, name: str, route: bytes, now_s: float) -> bool:
        known = self._homes.setdefault(name, {})  # oldest first
        own = known.setdefault(route, _Connection(now_s))
        own.heard_s = now_s
        if len(known) == 1 and not own.refused:
            return True
        for other, each in list(known.items()):
            too_many = len(known) > _MOST_CONNECTIONS and each is not own
            if too_many or now_s - each.heard_s > self._silence_s:
                del known[other]
        if own.refused:
            if not all(each.refused for each in known.values()):
                return False
            del known[route]
            self._homes[name] = known = {route: (own := _Connection(now_s)), **known}
        for newer in list(known.values())[list(known).index(route) + 1 :]:
            if newer.challenged_s is None:
                newer.challenged_s = now_s
            newer.refused |= now_s - newer.challenged_s > _BURST_S
        return True

    def doubled(self, now_s: float) -> list[str]:
        """The homes of which a refused connection has been heard lately."""
        return [
            name
            for name, known in self._homes.items()
            if any(e.refused and now_s - e.heard_s <= self._silence_s for e in known.values())
        ]
