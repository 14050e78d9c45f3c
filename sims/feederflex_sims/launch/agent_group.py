"""Some of a trial's agents, stepped together in one process."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from feederflex_agents.converter_core import ConverterCore, Reference
from feederflex_agents.core import HouseholdCore
from feederflex_agents.device import Measurement
from feederflex_agents.spec import AgentSpec
from feederflex_protocols.journal import Journal
from feederflex_protocols.messages import Addressed, Upstream
from feederflex_sims.fault_injection.faulty import FaultyAgent, HomeFaults
from feederflex_sims.launch.lockstep import Decisions


@dataclass(frozen=True)
class TrialAgent(AgentSpec):
    """An agent, and what a lockstep trial has in store for it."""

    faults: HomeFaults | None = None


class AgentGroup:
    def __init__(self, specs: Sequence[TrialAgent]) -> None:
        self._journal = Journal()
        self._cores = {spec.household.name: self._core(spec) for spec in specs}
        self._island = any(spec.mode.island for spec in specs)

    def observe(self, now_s: float, measurements: Sequence[Measurement]) -> list[Upstream]:
        sent: list[Upstream] = []
        for core, measured in zip(self._cores.values(), measurements, strict=True):
            sent += core.observe(now_s, measured)
        return sent

    def receive(self, now_s: float, messages: Sequence[Addressed]) -> list[Upstream]:
        sent: list[Upstream] = []
        for name, message in messages:
            sent += self._cores[name].receive(now_s, message)
        return sent

    def act(self, now_s: float) -> Decisions:
        cores = self._cores.values()
        setpoints: Sequence[Any] = [core.act(now_s) for core in cores]
        if self._island:
            setpoints = [_reference_of(core) for core in cores]
        return Decisions(setpoints, [core.in_fallback for core in cores], self._journal.take())

    def _core(self, spec: TrialAgent) -> HouseholdCore | FaultyAgent:
        if spec.faults:
            return FaultyAgent(spec, spec.faults, self._journal)
        return spec.make_core(self._journal)


def _reference_of(agent: HouseholdCore | FaultyAgent) -> Reference:
    core = agent.working_core if isinstance(agent, FaultyAgent) else agent
    return core.reference if isinstance(core, ConverterCore) else Reference()
