"""The coordinator as a lockstep launcher runs it, with a count of its traffic."""

from collections.abc import Iterable, Mapping, Sequence
from operator import itemgetter
from typing import Generic, TypeVar

from feederflex_coordinator.core import CoordinatorCore
from feederflex_coordinator.feeder import Feeder
from feederflex_coordinator.site import Site
from feederflex_coordinator.state.members import Member
from feederflex_coordinator.state.roster import roster_of
from feederflex_protocols.journal import Journal
from feederflex_protocols.links.impairment import Impairment, LinkFaults, is_out
from feederflex_protocols.messages import Addressed, Upstream
from feederflex_protocols.modes import load_class
from feederflex_sims.fault_injection.faulty import ControlFaults
from feederflex_sims.launch.traffic import Traffic

T = TypeVar("T")


class CoordinatorRunner:
    def __init__(self, feeder: Feeder | Site, strategy: str) -> None:
        self.journal = Journal()
        self._feeder, self._strategy = feeder, load_class(strategy)
        self._roster = roster_of(feeder)
        self._core = self._start(epoch=1)
        self._position = {name: k for k, name in enumerate(self._roster.phases)}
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

    def _start(self, epoch: int) -> CoordinatorCore:
        control = self._strategy(self._feeder, self.journal)
        return CoordinatorCore(self._roster, control, self.journal, epoch)


class _SlowLane(Generic[T]):
    """One direction of a faulty link. Lockstep has no time within a step, so delays are rounded."""

    def __init__(self, faults: LinkFaults, direction: str, step_s: float) -> None:
        self._impairment, self._step_s = Impairment(faults, direction), step_s
        self._under_way: list[tuple[float, T]] = []

    def put(self, now_s: float, household: str, message: T) -> None:
        delays_s = self._impairment.delays_s(now_s, household)
        self._under_way += [(now_s + delay_s, message) for delay_s in delays_s]

    def take(self, now_s: float) -> list[T]:
        """Each home's messages in their order of arrival, so jitter can swap them."""
        until_s = now_s + self._step_s / 2
        arrived = sorted((each for each in self._under_way if each[0] < until_s), key=itemgetter(0))
        self._under_way = [each for each in self._under_way if each[0] >= until_s]
        return [message for _, message in arrived]


class FaultyRunner(CoordinatorRunner):
    """Behind a faulty link, and liable to crash. Traffic is counted at the coordinator."""

    def __init__(self, feeder: Feeder | Site, strategy: str, faults: ControlFaults) -> None:
        super().__init__(feeder, strategy)
        link = faults.link or LinkFaults(0)
        self._up = _SlowLane[Upstream](link, "up", feeder.step_s)
        self._down = _SlowLane[Addressed](link, "down", feeder.step_s)
        self._crashes, self._crashed, self._epoch = faults.crashes, False, 1

    def exchange(self, now_s: float, messages: Sequence[Upstream], decide: bool) -> list[Addressed]:
        for message in messages:
            self._up.put(now_s, message.household, message)
        arrived = self.in_order(self._up.take(now_s))
        if self._is_running(now_s):
            for answer in super().exchange(now_s, arrived, decide):
                self._down.put(now_s, answer[0], answer)
        return self._down.take(now_s)

    def _is_running(self, now_s: float) -> bool:
        """It comes back with what a service keeps on disk: its epoch and its members."""
        crashed = is_out(self._crashes, now_s)
        if crashed != self._crashed:
            self._crashed = crashed
            self.journal.note(now_s, "crash.start" if crashed else "crash.end")
            if not crashed:
                hellos = [member.hello for member in self._core.members.values()]
                self._epoch += 1
                self._core = self._start(self._epoch)
                self._core.resume(now_s, hellos)
        return not crashed


def open_runner(
    feeder: Feeder | Site, strategy: str, faults: ControlFaults | None
) -> CoordinatorRunner:
    return FaultyRunner(feeder, strategy, faults) if faults else CoordinatorRunner(feeder, strategy)
