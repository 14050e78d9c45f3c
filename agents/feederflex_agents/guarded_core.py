"""A core behind its meter guard, as the service and a lockstep trial with faults both run it.

It does no I/O. A restart is a new `GuardedCore`, and `restore` with what `core.save` gave.
"""

from collections.abc import Callable, Mapping
from typing import Any

from feederflex_agents.core import HouseholdCore
from feederflex_agents.device import IDLE, Measurement, Setpoint
from feederflex_agents.meter_guard import MeterGuard
from feederflex_protocols.journal import Journal
from feederflex_protocols.messages import Upstream

# With load, PV or charge unknown for this many steps, estimates are not worth acting on.
BLIND_STEPS = 2


class GuardedCore:
    """`measured` is what the core was given in this step, or `None` while it is blind."""

    def __init__(
        self,
        make_core: Callable[[Journal], HouseholdCore],
        journal: Journal,
        measures_load: bool = True,
    ) -> None:
        self._make_core, self._journal = make_core, journal
        self.core = make_core(journal)
        self.guard = MeterGuard(self.core.home, journal, measures_load)
        self.measured: Measurement | None = None
        self.setpoint, self.steps_unseen = IDLE, 0

    def restore(self, now_s: float, saved: Mapping[str, Any], clock_set_back: bool = False) -> None:
        if clock_set_back:
            self._journal.note(now_s, "clock.set-back", self.core.home.name)
            self.core, self.measured = self._make_core(self._journal), None
        self.core.restore(now_s, saved, clock_set_back)

    def observe(self, now_s: float, read: Measurement | None, cause: str = "") -> list[Upstream]:
        """`read` is `None` if the device gave nothing, for `cause`."""
        self.measured = self.guard.check(now_s, read, self.setpoint, cause)
        self.steps_unseen = 0 if self.guard.sees else self.steps_unseen + 1
        if self.steps_unseen >= BLIND_STEPS:
            self.measured = None
        return self.core.observe(now_s, self.measured, self.guard.bridged) if self.measured else []

    def act(self, now_s: float) -> Setpoint:
        self.setpoint = self.core.act(now_s) if self.measured else IDLE
        return self.setpoint
