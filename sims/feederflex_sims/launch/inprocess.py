"""All agents and the coordinator in the caller's process."""

from collections.abc import Mapping, Sequence

from feederflex_agents.device import Measurement
from feederflex_coordinator.feeder import Feeder
from feederflex_coordinator.island.site import Site
from feederflex_coordinator.members import Member
from feederflex_protocols.memory import MemoryLink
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
        self._link = MemoryLink()

    def step(self, now_s: float, measurements: Sequence[Measurement]) -> Decisions:
        agents, desk, link = self._agents, self._desk, self._link
        link.send_up(agents.observe(now_s, measurements))
        if desk is None:
            return agents.act(now_s)
        first = True
        while (arrived := link.take_up()) or first:
            link.send_down(desk.exchange(now_s, arrived, decide=first))
            link.send_up(agents.receive(now_s, link.take_down()))
            first = False
        setpoints, in_fallback, events = agents.act(now_s)
        return Decisions(setpoints, in_fallback, [*events, *desk.journal.take()])

    def members(self) -> Mapping[str, Member] | None:
        return self._desk.members() if self._desk else None

    def traffic(self) -> Sequence[tuple[int, int]]:
        return self._desk.traffic() if self._desk else [(0, 0)] * self._homes

    def close(self) -> None:
        pass
