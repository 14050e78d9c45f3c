"""What a scenario has in store for a home or the coordinator, and how a home meets it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from random import Random

from msgspec.structs import replace

from feederflex_agents.core import HouseholdCore
from feederflex_agents.device import IDLE, Measurement, Setpoint
from feederflex_agents.meter_guard import MeterGuard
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


class FaultyAgent:
    """Stands in for a core in lockstep, and behaves as the agent service would.

    While it is down, its device is idle. It comes back with what the service keeps on disk.
    """

    def __init__(
        self,
        make_core: Callable[[Journal], HouseholdCore],
        faults: HomeFaults,
        journal: Journal,
        coordinated: bool,
    ) -> None:
        self._make_core, self._journal, self._coordinated = make_core, journal, coordinated
        self._core = make_core(journal)
        self._meter, self._guard = FaultyMeter(faults), MeterGuard(self._core.home, journal)
        self._crashes = faults.crashes
        self._crashed = self._working = False
        self._setpoint = IDLE

    @property
    def in_fallback(self) -> bool:
        return self._core.in_fallback if self._working else self._coordinated

    @property
    def working_core(self) -> HouseholdCore | None:
        return self._core if self._working else None

    def observe(self, now_s: float, true: Measurement) -> list[Upstream]:
        read, home = self._meter.read(now_s, true), self._core.home
        if (crashed := is_out(self._crashes, now_s)) != self._crashed:
            self._crashed = crashed
            self._journal.note(now_s, "crash.start" if crashed else "crash.end", home.name)
            if not crashed:
                saved, self._core = self._core.save(), self._make_core(self._journal)
                self._core.restore(now_s, saved)
                self._guard = MeterGuard(home, self._journal)
        measured = None if crashed else self._guard.check(now_s, read, self._setpoint)
        self._working = measured is not None
        return self._core.observe(now_s, measured, self._guard.bridged) if measured else []

    def receive(self, now_s: float, message: Downstream) -> list[Upstream]:
        return [] if self._crashed else self._core.receive(now_s, message)

    def act(self, now_s: float) -> Setpoint:
        self._setpoint = self._core.act(now_s) if self._working else IDLE
        return self._setpoint
