"""Counts what would cross the wire, to and from each home."""

from collections.abc import Iterable

from feederflex_protocols.codec import encode_into
from feederflex_protocols.messages import Addressed, Upstream


class Traffic:
    def __init__(self, households: Iterable[str]) -> None:
        self._counts = {name: [0, 0] for name in households}
        self._buffer = bytearray()

    def add(self, received: Iterable[Upstream], sent: Iterable[Addressed]) -> None:
        counts, buffer = self._counts, self._buffer
        for message in received:
            encode_into(message, buffer)
            count = counts[message.household]
            count[0] += 1
            count[1] += len(buffer)
        for name, answer in sent:
            encode_into(answer, buffer)
            count = counts[name]
            count[0] += 1
            count[1] += len(buffer)

    def totals(self) -> list[tuple[int, int]]:
        """The messages and the bytes of each home."""
        return [(messages, size) for messages, size in self._counts.values()]
