"""All agents and the coordinator in the caller's process.

Messages are frozen, so they pass from one core to the other as they are.
"""

from collections.abc import Mapping, Sequence

from feederflex_agents.device import Measurement
from feederflex_coordinator.feeder import Feeder
from feederflex_coordinator.site import Site
from feederflex_coordinator.state.members import Member
from feederflex_sims.fault_injection.faulty import ControlFaults
from feederflex_sims.launch.agent_group import AgentGroup, TrialAgent
from feederflex_sims.launch.coordinator_runner import open_runner
from feederflex_sims.launch.lockstep import Decisions


class InProcess:
    def __init__(
        self,
        agents: Sequence[TrialAgent],
        feeder: Feeder | Site,
        strategy: str | None,
        faults: ControlFaults | None = None,
    ) -> None:
        self._homes = len(agents)
        self._agents = AgentGroup(agents)
        self._runner = open_runner(feeder, strategy, faults) if strategy else None

    def step(self, now_s: float, measurements: Sequence[Measurement]) -> Decisions:
        agents, runner = self._agents, self._runner
        sent = agents.observe(now_s, measurements)
        if runner is None:
            return agents.act(now_s)
        answers = runner.exchange(now_s, sent, decide=True)
        while sent := agents.receive(now_s, answers):
            answers = runner.exchange(now_s, runner.in_order(sent), decide=False)
        setpoints, in_fallback, events = agents.act(now_s)
        return Decisions(setpoints, in_fallback, [*events, *runner.journal.take()])

    def members(self) -> Mapping[str, Member] | None:
        return self._runner.members() if self._runner else None

    def traffic(self) -> Sequence[tuple[int, int]]:
        return self._runner.traffic() if self._runner else [(0, 0)] * self._homes

    def close(self) -> None:
        pass
