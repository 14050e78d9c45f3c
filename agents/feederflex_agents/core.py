"""The household core. It does no I/O: time, measurements and messages come in as arguments.

Each step is `observe`, then `receive` for every message that arrives, then `act`. The policy runs
every step, commanded or not, so local control is always ready to take over.
"""

import math
from collections.abc import Mapping
from typing import Any

from msgspec.structs import astuple, replace

from feederflex_agents.device import IDLE, Measurement, Setpoint
from feederflex_agents.disclosure import Discloser
from feederflex_agents.envelope import within_envelope
from feederflex_agents.household import Household
from feederflex_agents.membership import Membership
from feederflex_agents.policies.base import Policy
from feederflex_physics.converter import clip, fit_phases, kvar_per_kw
from feederflex_protocols.journal import Journal
from feederflex_protocols.messages import (
    NO_REQUEST,
    Command,
    Downstream,
    Refusal,
    Request,
    Upstream,
)


class HouseholdCore:
    def __init__(
        self, home: Household, policy: Policy, journal: Journal, coordinated: bool
    ) -> None:
        self.home = home
        self._policy = policy
        self._journal = journal
        self._discloser = Discloser(home, policy.disclosure)
        self._membership = Membership(home.name, journal) if coordinated else None
        self._measured: Measurement | None = None
        self._intent = IDLE
        # Whether the last `act` had a coordinator to obey, and no command from it.
        self.in_fallback = False

    def observe(self, now_s: float, measured: Measurement, bridged: bool = False) -> list[Upstream]:
        """Start a step. Returns the messages to send. `bridged` values are only estimates."""
        policy, membership = self._policy, self._membership
        intent = policy.decide(now_s, measured)
        if intent is not IDLE or (membership is not None and membership.envelope is not None):
            intent = self._allowed(now_s, measured, self._within_battery(intent, measured))
        self._measured, self._intent = measured, intent
        if membership is None or not (membership.claim_report(now_s) or policy.outbox):
            return []
        report = self._discloser.report(now_s, measured, intent, membership, bridged)
        sent: list[Upstream] = [report] if membership.joined else [self._discloser.hello(), report]
        return sent + self._take_outbox() if policy.outbox else sent

    def receive(self, now_s: float, message: Downstream) -> list[Upstream]:
        """Returns any answers to send at once."""
        if self._membership is None or not self._membership.receive(now_s, message):
            return []
        if not isinstance(message, (Command, Refusal)):
            self._policy.receive(now_s, message)
        return self._take_outbox() if self._policy.outbox else []

    def act(self, now_s: float) -> Setpoint:
        """The policy's intent, changed as far as the command in force asks and the home allows."""
        membership, measured = self._membership, self._measured
        if membership is None or measured is None:
            return self._intent
        request = membership.request(now_s)
        if self.in_fallback is not (request is None):
            self.in_fallback = request is None
            kind = "fallback.start" if request is None else "fallback.end"
            self._journal.note(now_s, kind, self.home.name)
        if request is not None and request is not NO_REQUEST:
            return self._allowed(now_s, measured, self._obey(request, measured))
        # An envelope may have arrived since `observe`.
        return self._allowed(now_s, measured, self._intent) if membership.envelope else self._intent

    @property
    def joined(self) -> bool:
        return bool(self._membership and self._membership.joined)

    @property
    def command_expires_s(self) -> float:
        return self._membership.expires_s if self._membership else -math.inf

    def save(self) -> dict[str, Any]:
        """What should outlast a restart, as plain values."""
        return {
            "membership": self._membership and self._membership.save(),
            "forecast": self._policy.forecaster.save(),
            "plan": self._policy.save(),
        }

    def restore(self, now_s: float, saved: Mapping[str, Any], clock_set_back: bool = False) -> None:
        """Parts may be missing. A plan or a command means nothing once the clock is set back."""
        if saved.get("forecast") is not None:
            self._policy.forecaster.restore(saved["forecast"])
        if self._membership and saved.get("membership"):
            self._membership.restore(saved["membership"])
            if clock_set_back:
                self._membership.forget_command()
            if self._membership.envelope:
                self._policy.receive(now_s, self._membership.envelope)
        if saved.get("plan") is not None and not clock_set_back:
            self._policy.restore(saved["plan"])

    def _take_outbox(self) -> list[Upstream]:
        messages, self._policy.outbox = self._policy.outbox, []
        return messages

    def _within_battery(self, intent: Setpoint, measured: Measurement) -> Setpoint:
        if not isinstance(intent, Setpoint):
            policy = type(self._policy).__name__
            raise TypeError(f"{policy}.decide must return a Setpoint, not {intent!r:.60}")
        battery_kw = self.home.allowed_battery_kw(intent.battery_kw, measured)
        if battery_kw == intent.battery_kw:
            return intent
        clipped = replace(intent, battery_kw=battery_kw)
        return IDLE if clipped == IDLE else clipped

    def _allowed(self, now_s: float, measured: Measurement, setpoint: Setpoint) -> Setpoint:
        """Within the envelope, if there is one, and without what the equipment lacks."""
        if self._membership and (envelope := self._membership.envelope):
            setpoint = within_envelope(self.home, envelope, now_s, measured, setpoint)
        return self.home.possible(setpoint)

    def _obey(self, request: Request, measured: Measurement) -> Setpoint:
        battery_kw, pv_limit_kw, pv_kvar, _, _ = astuple(self._intent)
        if request.battery_kw is not None:
            battery_kw = self.home.allowed_battery_kw(request.battery_kw, measured)
        if request.pv_limit_kw is not None:
            pv_limit_kw = min(pv_limit_kw, request.pv_limit_kw)
        if request.export_limit_kw is not None:
            battery_kw = max(battery_kw, min(0.0, -measured.load_kw - request.export_limit_kw))
            pv_limit_kw = min(pv_limit_kw, measured.load_kw + battery_kw + request.export_limit_kw)
        if inverter := self.home.installation.inverter:
            pv_kw = min(measured.pv_kw, pv_limit_kw)
            if request.pv_kvar is not None:
                pv_kvar = request.pv_kvar
            elif request.pv_power_factor is not None:
                pv_kvar = pv_kw * kvar_per_kw(request.pv_power_factor)
            most_kvar = inverter.kvar_limit(pv_kw)
            pv_kvar = clip(pv_kvar, -most_kvar, most_kvar)
        transfer_kw, battery_kvar = request.shift_kw or (), request.battery_kvar or ()
        battery, phases = self.home.installation.battery, len(self.home.installation.phases)
        if battery is None or not (transfer_kw or battery_kvar):
            return Setpoint(battery_kw, pv_limit_kw, pv_kvar)
        fitted = fit_phases(battery.power_kw, phases, battery_kw, transfer_kw, battery_kvar)
        return Setpoint(battery_kw, pv_limit_kw, pv_kvar, *fitted)
