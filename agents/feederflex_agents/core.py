"""The household core. It does no I/O: time, measurements and messages come in as arguments.

Each step is `observe`, then `receive` for every message that arrives, then `act`. The policy runs
every step, commanded or not, so local control is always ready to take over.
"""

import math
from collections.abc import Mapping
from typing import Any

from feederflex_agents.device import IDLE, Measurement, Setpoint
from feederflex_agents.disclosure import hello, report
from feederflex_agents.envelope import within_envelope
from feederflex_agents.household import Household
from feederflex_agents.membership import Membership
from feederflex_agents.policies.base import Policy
from feederflex_physics.converter import clip, fit_phases, kvar_per_kw
from feederflex_protocols.journal import Journal
from feederflex_protocols.messages import (
    NO_REQUEST,
    Downstream,
    Envelope,
    Offer,
    Request,
    Upstream,
    Welcome,
)


class HouseholdCore:
    def __init__(
        self, home: Household, policy: Policy, journal: Journal, coordinated: bool
    ) -> None:
        self.home = home
        self._policy = policy
        self._journal = journal
        self._membership = Membership(home.name, journal) if coordinated else None
        self._measured: Measurement | None = None
        self._intent = IDLE
        # Whether the last `act` had a coordinator to obey, and no command from it.
        self.in_fallback = False

    def observe(self, now_s: float, measured: Measurement, bridged: bool = False) -> list[Upstream]:
        """Start a step. Returns the messages to send. `bridged` values are only estimates."""
        intent = self._policy.decide(now_s, measured)
        if intent.battery_kw:
            intent = Setpoint(
                self.home.allowed_battery_kw(intent.battery_kw, measured), *intent[1:]
            )
        membership, home, policy = self._membership, self.home, self._policy
        if membership and membership.envelope:
            intent = within_envelope(home, membership.envelope, now_s, measured, intent)
        intent = home.possible(intent)
        self._measured, self._intent = measured, intent
        if membership is None or not (membership.claim_report(now_s) or policy.outbox):
            return []
        sent: list[Upstream] = [] if membership.joined else [hello(home, policy.disclosure)]
        sent.append(report(home, policy.disclosure, now_s, measured, intent, membership, bridged))
        return sent + self._take_outbox() if policy.outbox else sent

    def receive(self, now_s: float, message: Downstream) -> list[Upstream]:
        """Returns any answers to send at once."""
        if self._membership is None or not self._membership.receive(now_s, message):
            return []
        if isinstance(message, Welcome | Envelope | Offer):
            self._policy.receive(now_s, message)
        return self._take_outbox()

    def act(self, now_s: float) -> Setpoint:
        """The policy's intent, changed as far as the command in force asks and the home allows."""
        if self._membership is None or self._measured is None:
            return self._intent
        request = self._membership.request(now_s)
        if self.in_fallback != (request is None):
            self.in_fallback = request is None
            kind = "fallback.start" if request is None else "fallback.end"
            self._journal.note(now_s, kind, self.home.name)
        setpoint = self._intent
        if request is not None and request is not NO_REQUEST:
            setpoint = self._obey(request, self._measured)
        if envelope := self._membership.envelope:
            setpoint = within_envelope(self.home, envelope, now_s, self._measured, setpoint)
        return self.home.possible(setpoint)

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

    def _obey(self, request: Request, measured: Measurement) -> Setpoint:
        battery_kw, pv_limit_kw, pv_kvar, _, _ = self._intent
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
        shift_kw, battery_kvar = request.shift_kw or (), request.battery_kvar or ()
        battery, phases = self.home.installation.battery, len(self.home.installation.phases)
        if battery is None or not (shift_kw or battery_kvar):
            return Setpoint(battery_kw, pv_limit_kw, pv_kvar)
        fitted = fit_phases(battery.power_kw, phases, battery_kw, shift_kw, battery_kvar)
        return Setpoint(battery_kw, pv_limit_kw, pv_kvar, *fitted)
