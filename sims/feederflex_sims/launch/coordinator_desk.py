"""The coordinator as a lockstep launcher runs it, with a count of its traffic."""

from collections.abc import Sequence

from feederflex_coordinator.core import CoordinatorCore
from feederflex_coordinator.feeder import Feeder
from feederflex_protocols.codec import encoded_size
from feederflex_protocols.journal import Journal
from feederflex_protocols.messages import Addressed, Upstream
from feederflex_sims.modes import load_class


class CoordinatorDesk:
    def __init__(self, feeder: Feeder, strategy: str) -> None:
        self.journal = Journal()
        control = load_class(strategy)(feeder, self.journal)
        self._core = CoordinatorCore(feeder, control, self.journal, epoch=1)
        self._position = {name: k for k, name in enumerate(feeder.network.households)}
        self._traffic = {name: [0, 0] for name in self._position}

    def exchange(self, now_s: float, messages: Sequence[Upstream], decide: bool) -> list[Addressed]:
        """Take one round of messages. The first round of each step ends in a decision."""
        answers: list[Addressed] = []
        for message in sorted(messages, key=lambda each: self._position[each.household]):
            answers += self._core.receive(now_s, message)
            count = self._traffic[message.household]
            count[0] += 1
            count[1] += encoded_size(message)
        if decide:
            answers += self._core.decide(now_s)
        for name, answer in answers:
            count = self._traffic[name]
            count[0] += 1
            count[1] += encoded_size(answer)
        return answers

    def traffic(self) -> list[tuple[int, int]]:
        return [(messages, size) for messages, size in self._traffic.values()]
