"""All agents and the coordinator in the caller's process.

Messages are frozen, so they pass from one core to the other as they are.
"""

from collections.abc import Mapping, Sequence

from feederflex_agents.device import Measurement
from feederflex_coordinator.feeder import Feeder
from feederflex_coordinator.island.site import Site
from feederflex_coordinator.members import Member
from feederflex_sims.launch.agent_group import AgentGroup, AgentSpec
from feederflex_sims.launch.coordinator_desk import open_desk
from feederflex_sims.launch.lockstep import Decisions
from feederflex_sims.launch.mishaps import ControlFaults


class InProcess:
    def __init__(
        self,
        agents: Sequence[AgentSpec],
        feeder: Feeder | Site,
        strategy: str | None,
        faults: ControlFaults | None = None,
    ) -> None:
        self._homes = len(agents)
        self._agents = AgentGroup(agents)
        self._desk = open_desk(feeder, strategy, faults) if strategy else None

    def step(self, now_s: float, measurements: Sequence[Measurement]) -> Decisions:
        agents, desk = self._agents, self._desk
        sent = agents.observe(now_s, measurements)
        if desk is None:
            return agents.act(now_s)
        answers = desk.exchange(now_s, sent, decide=True)
        while sent := agents.receive(now_s, answers):
            answers = desk.exchange(now_s, desk.in_order(sent), decide=False)
        setpoints, in_fallback, events = agents.act(now_s)
        return Decisions(setpoints, in_fallback, [*events, *desk.journal.take()])

    def members(self) -> Mapping[str, Member] | None:
        return self._desk.members() if self._desk else None

    def traffic(self) -> Sequence[tuple[int, int]]:
        return self._desk.traffic() if self._desk else [(0, 0)] * self._homes

    def close(self) -> None:
        pass
