"""The control link within one process. Messages are frozen, so they pass without encoding."""

from collections.abc import Iterable

from feederflex_protocols.messages import Addressed, Upstream


class MemoryLink:
    def __init__(self) -> None:
        self._up: list[Upstream] = []
        self._down: list[Addressed] = []

    def send_up(self, messages: Iterable[Upstream]) -> None:
        self._up.extend(messages)

    def send_down(self, messages: Iterable[Addressed]) -> None:
        self._down.extend(messages)

    def take_up(self) -> list[Upstream]:
        messages, self._up = self._up, []
        return messages

    def take_down(self) -> list[Addressed]:
        messages, self._down = self._down, []
        return messages
