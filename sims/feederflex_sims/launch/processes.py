"""The coordinator and the agents in processes of their own, talking ZeroMQ on the loopback.

This process is the plant and the barrier. It learns how many messages each child has sent, tells
the receivers how many to wait for, and never sees a message itself.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
from msgspec.structs import astuple

from feederflex_agents.converter_core import Reference
from feederflex_agents.device import Measurement, Setpoint
from feederflex_coordinator.feeder import Feeder
from feederflex_coordinator.site import Site
from feederflex_coordinator.state.members import Member
from feederflex_protocols.journal import Event
from feederflex_sims.fault_injection.faulty import ControlFaults
from feederflex_sims.launch.agent_group import TrialAgent
from feederflex_sims.launch.lockstep import Decisions
from feederflex_sims.launch.pipe import Pipe
from feederflex_sims.launch.supervisor import Supervisor, label_of

_HOSTS = "feederflex_sims.launch"


class Processes:
    """With `workers`, the agents share that many processes. Without, each has its own."""

    def __init__(
        self,
        agents: Sequence[TrialAgent],
        feeder: Feeder | Site,
        strategy: str | None,
        workers: int | None,
        faults: ControlFaults | None = None,
    ) -> None:
        self._supervisor = Supervisor()
        self._faults = faults
        self._setpoint = Reference if isinstance(feeder, Site) else Setpoint
        self._traffic: Sequence[tuple[int, int]] = [(0, 0)] * len(agents)
        self._coordinator: Pipe | None = None
        self._hosts: list[tuple[Pipe, slice]] = []
        self._host_of: dict[str, Pipe] = {}
        try:
            with self._supervisor.naming_failures():
                self._start(agents, feeder, strategy, min(workers or len(agents), len(agents)))
        except BaseException:
            self.close()
            raise

    def step(self, now_s: float, measurements: Sequence[Measurement]) -> Decisions:
        with self._supervisor.naming_failures():
            for host, homes in self._hosts:
                host.send("observe", now_s, list(map(astuple, measurements[homes])))
            under_way = sum(host.receive()[0] for host, _ in self._hosts)
            events = (
                self._converse(self._coordinator, now_s, under_way) if self._coordinator else []
            )
            for host, _ in self._hosts:
                host.send("act", now_s)
            results = [host.receive() for host, _ in self._hosts]
        return Decisions(
            [self._setpoint(*row) for rows, _, _ in results for row in rows],
            [flag for _, flags, _ in results for flag in flags],
            [Event(*row) for _, _, rows in results for row in rows] + events,
        )

    def members(self) -> Mapping[str, Member] | None:
        if self._coordinator is None:
            return None
        with self._supervisor.naming_failures():
            self._coordinator.send()
            return dict(self._coordinator.receive(Mapping[str, Member])[0])

    def traffic(self) -> Sequence[tuple[int, int]]:
        return self._traffic

    def close(self) -> None:
        self._supervisor.close()

    def _start(
        self,
        agents: Sequence[TrialAgent],
        feeder: Feeder | Site,
        strategy: str | None,
        workers: int,
    ) -> None:
        if strategy:
            child = self._supervisor.start(f"{_HOSTS}.coordinator_host", "the coordinator")
            self._coordinator = child.pipe()
        for share in np.array_split(np.arange(len(agents)), workers):
            homes = slice(share[0], share[-1] + 1)
            names = [agent.household.name for agent in agents[homes]]
            host = self._supervisor.start(f"{_HOSTS}.agent_host", label_of(names)).pipe()
            self._hosts.append((host, homes))
            self._host_of |= dict.fromkeys(names, host)
        endpoint = None
        if self._coordinator:
            (endpoint,) = self._coordinator.receive()
            self._coordinator.send(feeder, strategy, self._faults)
        for host, homes in self._hosts:
            host.send(agents[homes], endpoint)

    def _converse(self, coordinator: Pipe, now_s: float, under_way: int) -> list[Event]:
        events: list[Event] = []
        first = True
        while under_way or first:
            coordinator.send(now_s, under_way, first)
            addressees, rows, self._traffic = coordinator.receive()
            events += [Event(*row) for row in rows]
            waiting = defaultdict(list)
            for name in addressees:
                waiting[self._host_of[name]].append(name)
            for host, names in waiting.items():
                host.send("receive", now_s, names)
            under_way, first = sum(host.receive()[0] for host in waiting), False
        return events
