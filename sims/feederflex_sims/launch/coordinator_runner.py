"""The coordinator as a lockstep launcher runs it, with a count of its traffic."""

from collections.abc import Iterable, Mapping, Sequence

from feederflex_coordinator.feeder import Feeder
from feederflex_coordinator.runtime.restart import start_core
from feederflex_coordinator.site import Site
from feederflex_coordinator.state.members import Member
from feederflex_protocols.journal import Journal
from feederflex_protocols.links.impairment import Impairment, LinkFaults
from feederflex_protocols.messages import Addressed, Upstream
from feederflex_protocols.modes import load_class
from feederflex_sims.fault_injection.faulty import ControlFaults, Crashes
from feederflex_sims.launch.traffic import Traffic


class CoordinatorRunner:
    def __init__(self, feeder: Feeder | Site, strategy: str) -> None:
        self.journal = Journal()
        self._feeder, self._strategy = feeder, load_class(strategy)
        self._core = start_core(feeder, self._strategy(feeder, self.journal), self.journal, epoch=1)
        self._position = {name: k for k, name in enumerate(self._core.expected)}
        self._traffic = Traffic(self._position)

    def in_order(self, messages: Iterable[Upstream]) -> list[Upstream]:
        """In the feeder's order of households, so that results do not depend on their arrival."""
        return sorted(messages, key=lambda each: self._position[each.household])

    def exchange(self, now_s: float, messages: Sequence[Upstream], decide: bool) -> list[Addressed]:
        """Take one round of messages, `in_order`. Each step's first round ends in a decision."""
        answers: list[Addressed] = []
        for message in messages:
            answers += self._core.receive(now_s, message)
        if decide:
            answers += self._core.decide(now_s)
        self._traffic.add(messages, answers)
        return answers

    def members(self) -> Mapping[str, Member]:
        return self._core.members

    def traffic(self) -> list[tuple[int, int]]:
        return self._traffic.totals()


class FaultyRunner(CoordinatorRunner):
    """Behind a faulty link, and liable to crash. Traffic is counted at the coordinator."""

    def __init__(self, feeder: Feeder | Site, strategy: str, faults: ControlFaults) -> None:
        super().__init__(feeder, strategy)
        link = faults.link or LinkFaults(0)
        self._up = Impairment[Upstream](link, "up")
        self._down = Impairment[Addressed](link, "down")
        self._crashes, self._epoch = Crashes(faults.crashes, self.journal), 1

    def exchange(self, now_s: float, messages: Sequence[Upstream], decide: bool) -> list[Addressed]:
        """Lockstep has no time within a step, so delays are rounded to whole steps."""
        feeder, before_s = self._feeder, now_s + self._feeder.step_s / 2
        for message in messages:
            self._up.put(now_s, message.household, message, now_s)
        arrived = self.in_order(self._up.take(before_s))
        if self._crashes.restart_due(now_s):
            self._epoch += 1
            hellos = [member.hello for member in self._core.members.values()]
            strategy = self._strategy(feeder, self.journal)
            self._core = start_core(feeder, strategy, self.journal, self._epoch, now_s, hellos)
        if not self._crashes.down:
            for answer in super().exchange(now_s, arrived, decide):
                self._down.put(now_s, answer[0], answer, now_s)
        return self._down.take(before_s)


def open_runner(
    feeder: Feeder | Site, strategy: str, faults: ControlFaults | None
) -> CoordinatorRunner:
    return FaultyRunner(feeder, strategy, faults) if faults else CoordinatorRunner(feeder, strategy)
