"""What a scenario has in store for a home or the coordinator, and how a home meets it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from random import Random

from msgspec.structs import replace

from feederflex_agents.core import HouseholdCore
from feederflex_agents.device import IDLE, Measurement, Setpoint
from feederflex_agents.guarded_core import GuardedCore
from feederflex_agents.spec import AgentSpec
from feederflex_protocols.journal import Journal
from feederflex_protocols.links.impairment import LinkFaults, Outage, is_out
from feederflex_protocols.messages import Downstream, Upstream

# About 500 V on a 230 V network.
_SPIKE_PU = 2.2


@dataclass(frozen=True)
class ControlFaults:
    link: LinkFaults | None
    crashes: tuple[Outage, ...]


@dataclass(frozen=True)
class HomeFaults:
    """`failures` holds the kind and the time of each failure of its meter."""

    seed: str
    noise_pu: float
    noise_kw: float
    failures: tuple[tuple[str, Outage], ...]
    crashes: tuple[Outage, ...]


class FaultyMeter:
    """Spoils what is metered at the connection. The inverters' own values stay true."""

    def __init__(self, faults: HomeFaults) -> None:
        self._faults, self._random = faults, Random(faults.seed)
        self._shown: Measurement | None = None

    def read(self, now_s: float, true: Measurement) -> Measurement:
        faults = self._faults
        kinds = {kind for kind, outage in faults.failures if is_out([outage], now_s)}
        voltage_pu = self._noisy(true.voltage_pu, faults.noise_pu)
        kw, kvar = (self._noisy(each, faults.noise_kw) for each in (true.grid_kw, true.grid_kvar))
        if "stuck" in kinds and (shown := self._shown):
            voltage_pu, kw, kvar = shown.voltage_pu, shown.grid_kw, shown.grid_kvar
        if "spike" in kinds:
            voltage_pu = (_SPIKE_PU,) * len(kw)
        if "nan" in kinds:
            voltage_pu = kw = kvar = (math.nan,) * len(kw)
        self._shown = replace(true, voltage_pu=voltage_pu, grid_kw=kw, grid_kvar=kvar)
        return self._shown

    def _noisy(self, values: tuple[float, ...], sigma: float) -> tuple[float, ...]:
        return tuple(self._random.gauss(each, sigma) for each in values) if sigma else values


class Crashes:
    """Follows the crashes of some homes, or without names of the coordinator."""

    def __init__(self, outages: Sequence[Outage], journal: Journal, *names: str) -> None:
        self._outages, self._journal, self._names = outages, journal, names or ("",)
        self.down = False

    def restart_due(self, now_s: float) -> bool:
        """Brings `down` up to date. True at the first call after a crash has ended."""
        was_down, self.down = self.down, is_out(self._outages, now_s)
        for name in self._names if self.down != was_down else ():
            self._journal.note(now_s, "crash.start" if self.down else "crash.end", name)
        return was_down and not self.down


class FaultyAgent:
    """Stands in for a core in lockstep. While it is down, its device is idle."""

    def __init__(self, spec: AgentSpec, faults: HomeFaults, journal: Journal) -> None:
        self._spec, self._journal, self._meter = spec, journal, FaultyMeter(faults)
        self._agent = GuardedCore(spec.make_core, journal)
        self._crashes = Crashes(faults.crashes, journal, spec.household.name)

    @property
    def in_fallback(self) -> bool:
        return core.in_fallback if (core := self.working_core) else bool(self._spec.mode.strategy)

    @property
    def working_core(self) -> HouseholdCore | None:
        return self._agent.core if self._agent.measured and not self._crashes.down else None

    def observe(self, now_s: float, true: Measurement) -> list[Upstream]:
        read = self._meter.read(now_s, true)
        if self._crashes.restart_due(now_s):
            saved = self._agent.core.save()
            self._agent = GuardedCore(self._spec.make_core, self._journal)
            self._agent.restore(now_s, saved)
        return [] if self._crashes.down else self._agent.observe(now_s, read)

    def receive(self, now_s: float, message: Downstream) -> list[Upstream]:
        return [] if self._crashes.down else self._agent.core.receive(now_s, message)

    def act(self, now_s: float) -> Setpoint:
        return IDLE if self._crashes.down else self._agent.act(now_s)
