"""A core as the service runs it: no exception in a policy gets out, and doubt raises an alarm.

A simulation lets such an exception end the run. A home must instead get its devices back.
"""

import logging
import math
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import msgpack

from feederflex_agents.core import HouseholdCore
from feederflex_agents.device import IDLE, Measurement, Setpoint
from feederflex_agents.guarded_core import BLIND_STEPS, GuardedCore
from feederflex_protocols.codec import encode
from feederflex_protocols.journal import Journal
from feederflex_protocols.messages import Downstream, Upstream
from feederflex_protocols.service.alarms import Alarms

# After this many failed steps in a row, the policy is made anew, in case its state is the cause.
_FAILURES_TO_RENEW = 3
_RELEASED = "the devices are left to their own control"
_log = logging.getLogger(__name__)
T = TypeVar("T")


class SafeCore(GuardedCore):
    """While it is not `in_control`, the service must release the devices."""

    def __init__(
        self, make_core: Callable[[Journal], HouseholdCore], alarms: Alarms, measures_load: bool
    ) -> None:
        super().__init__(make_core, alarms.journal, measures_load)
        self._alarms = alarms
        self._failed, self._failures = False, 0
        self._saved: Mapping[str, Any] = {}

    @property
    def in_control(self) -> bool:
        return self.measured is not None and not self._failed

    def restore(self, now_s: float, saved: Mapping[str, Any], clock_set_back: bool = False) -> None:
        """A part that cannot be taken up is dropped, and the others are kept."""
        super().restore(now_s, {}, clock_set_back)
        cause = ""
        for dropped in (), *((part,) for part in saved), tuple(saved):
            self._saved = {part: value for part, value in saved.items() if part not in dropped}
            try:
                self.core.restore(now_s, self._saved, clock_set_back)
            except Exception as error:  # noqa: BLE001 - it may be a user's code
                self.core, cause = self._make_core(self._journal), cause or repr(error)
                continue
            if dropped:
                detail = f"{', '.join(dropped)}: {cause}"
                self._journal.note(now_s, "state.dropped", self.core.home.name, detail)
            return

    def observe(self, now_s: float, read: Measurement | None, cause: str = "") -> list[Upstream]:
        """A home that cannot report says hello, which carries its alarms."""
        if not self._failed:
            self._failures = 0
            self._alarms.clear("policy.failed")
        elif self._failures % _FAILURES_TO_RENEW == 0:
            self._attempt(lambda: self._renew(now_s))
        self._failed, self.measured = False, None
        observe = super().observe
        messages = self._attempt(lambda: _sendable(observe(now_s, read, cause)))
        guard, blind = self.guard, self.measured is None
        self._alarms.set("meter.bridged", None if blind else guard.trouble)
        lost = guard.trouble and self.steps_unseen >= BLIND_STEPS
        self._alarms.set(
            "meter.lost", f"{guard.trouble}; {_RELEASED}" if lost else None, critical=True
        )
        return (messages or []) if self.in_control else [self.core.hello()]

    def stand_aside(self) -> None:
        """It is not in control until it next sees, and meanwhile misses no meter."""
        self.measured, self.steps_unseen = None, BLIND_STEPS
        for name in "meter.bridged", "meter.lost":
            self._alarms.clear(name)

    def receive(self, now_s: float, message: Downstream) -> list[Upstream]:
        return self._attempt(lambda: _sendable(self.core.receive(now_s, message))) or []

    def act(self, now_s: float) -> Setpoint:
        act = super().act
        setpoint = None if self._failed else self._attempt(lambda: _finite(act(now_s)))
        self.setpoint = setpoint or IDLE
        return self.setpoint

    def save(self) -> Mapping[str, Any]:
        """What the core last gave that can be written. Control can do without it."""
        try:
            msgpack.packb(saved := self.core.save())
        except Exception as error:  # noqa: BLE001 - it may be a user's code
            self._alarms.raise_(
                "policy.unsaved", f"its state will not outlast a restart: {error!r}"
            )
        else:
            self._saved = saved
            self._alarms.clear("policy.unsaved")
        return self._saved

    def _renew(self, now_s: float) -> None:
        self.core = self._make_core(self._journal)
        self.core.restore(now_s, {**self._saved, "plan": None})

    def _attempt(self, action: Callable[[], T]) -> T | None:
        try:
            return action()
        except Exception as error:  # noqa: BLE001 - it may be a user's code
            if "policy.failed" not in self._alarms:
                _log.exception("policy.traceback", extra={"household": self.core.home.name})
            self._failures += not self._failed
            self._failed = True
            text = f"the policy failed with {error!r:.200}; {_RELEASED}"
            self._alarms.raise_("policy.failed", text, critical=True)
            return None


def _sendable(messages: list[Upstream]) -> list[Upstream]:
    encode(messages)
    return messages


def _finite(setpoint: Setpoint) -> Setpoint:
    powers = setpoint.battery_kw, setpoint.pv_kvar, *setpoint.shift_kw, *setpoint.battery_kvar
    if not math.isfinite(sum(powers)) or math.isnan(setpoint.pv_limit_kw):
        raise ValueError(f"{setpoint} is not a number")
    return setpoint
