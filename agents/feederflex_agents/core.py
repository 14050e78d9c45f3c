"""The household core. It does no I/O: time, measurements and messages come in as arguments.

Each step is `observe`, then `receive` for every message that arrives, then `act`. The policy runs
every step, commanded or not, so local control is always ready to take over.
"""

import math
from collections.abc import Mapping
from typing import Any

from msgspec.structs import replace

from feederflex_agents.device import IDLE, Measurement, Setpoint
from feederflex_agents.directions import Consent, Directions, of_mode
from feederflex_agents.disclosure import Discloser
from feederflex_agents.envelope import within_envelope
from feederflex_agents.household import Household
from feederflex_agents.membership import Membership
from feederflex_agents.obedience import Obedience
from feederflex_agents.policies.base import Policy
from feederflex_protocols.journal import Journal
from feederflex_protocols.messages import (
    NO_REQUEST,
    Command,
    Directive,
    Downstream,
    Hello,
    Refusal,
    Upstream,
)


class HouseholdCore:
    def __init__(
        self, home: Household, policy: Policy, journal: Journal, coordinated: bool
    ) -> None:
        self.home = home
        self._journal = journal
        self._take_policy(policy)
        self.directions: Directions | None = None
        self._membership = Membership(home.name, journal) if coordinated else None
        self._measured: Measurement | None = None
        self._intent = self._applied = IDLE
        self._obedience = Obedience(home)
        # Whether the last `act` had a coordinator to obey, and no command from it.
        self.in_fallback = False

    def accept_directions(self, consent: Consent) -> None:
        """From now on it has a coordinator in any mode, since the operator may change that."""
        self._membership = self._membership or Membership(self.home.name, self._journal)
        self.directions = Directions(consent, self.home)
        self._follow_directions()

    def observe(self, now_s: float, measured: Measurement, bridged: bool = False) -> list[Upstream]:
        """Start a step. Returns the messages to send. `bridged` values are only estimates."""
        if self.directions:  # a policy that could not be made is tried again
            self._follow_directions()
        policy, membership = self._policy, self._membership
        if self.directions and self.directions.keeps_history:
            policy.forecaster.record(now_s, measured.load_kw, measured.pv_kw)
        intent = policy.decide(now_s, measured)
        if measured.soc < self._recovers_below_soc and isinstance(intent, Setpoint):
            least_kw = self.home.recovery_kw(measured)
            intent = replace(intent, battery_kw=max(intent.battery_kw, least_kw))
        if intent is not IDLE or (membership is not None and membership.envelope is not None):
            intent = self._allowed(now_s, measured, self._within_battery(intent, measured))
        self._measured, self._intent = measured, intent
        if membership is None:
            return []
        if bridged:  # the guard would never see the voltage come back
            self._obedience.guard.stand_down()
        else:
            self._obedience.observe(measured, self._applied)
        if not (membership.claim_report(now_s) or policy.outbox):
            return []
        most_charge_kw = self._obedience.most_charge_kw
        report = self._discloser.report(
            now_s, measured, intent, most_charge_kw, membership, bridged
        )
        if self.directions:
            report = replace(report, directive=self.directions.number)
        sent: list[Upstream] = [report] if membership.joined else [self.hello(), report]
        return sent + self._take_outbox() if policy.outbox else sent

    def hello(self) -> Hello:
        hello = self._discloser.hello()
        return self.directions.stamped(hello) if self.directions else hello

    def receive(self, now_s: float, message: Downstream) -> list[Upstream]:
        """Returns any answers to send at once."""
        if directions := self.directions:
            if isinstance(message, Directive):
                directions.take(message)
                if self._follow_directions():
                    mode = directions.mode or "paused"
                    self._journal.note(now_s, "mode.changed", self.home.name, mode)
            if (admitted := directions.admitted(message)) is None:
                return []
            message = admitted
        if self._membership is None or not self._membership.receive(now_s, message):
            return []
        if not isinstance(message, (Command, Refusal, Directive)):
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
        setpoint = self._intent
        if request is not None and request is not NO_REQUEST:
            setpoint = self._obedience.obey(request, measured, setpoint)
            setpoint = self._allowed(now_s, measured, setpoint)
        else:
            self._obedience.guard.stand_down()
            if membership.envelope:  # it may have arrived since `observe`
                setpoint = self._allowed(now_s, measured, setpoint)
        if self.directions:
            most_charge_kw = self._obedience.most_charge_kw
            setpoint = self.directions.limited(now_s, measured, setpoint, most_charge_kw)
        self._applied = setpoint
        return setpoint

    def releases(self, now_s: float) -> bool:
        """Whether the operator wants the devices left to their own control."""
        return bool(self.directions and self.directions.releases(now_s))

    @property
    def joined(self) -> bool:
        return bool(self._membership and self._membership.joined)

    @property
    def command_expires_s(self) -> float:
        return self._membership.expires_s if self._membership else -math.inf

    def save(self) -> dict[str, Any]:
        """What should outlast a restart, as plain values."""
        saved = {
            "membership": self._membership and self._membership.save(),
            "forecast": self._policy.forecaster.save(),
            "plan": self._policy.save(),
        }
        return self.directions.saved_with(saved) if self.directions else saved

    def restore(self, now_s: float, saved: Mapping[str, Any], clock_set_back: bool = False) -> None:
        """Parts may be missing. A plan or a command means nothing once the clock is set back."""
        if self.directions:
            self.directions.restore(saved.get("directive"), clock_set_back)
            self._follow_directions()
        saved = of_mode(saved, self.directions.other_mode if self.directions else None)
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

    def _take_policy(self, policy: Policy) -> None:
        self._policy, self._discloser = policy, Discloser(self.home, policy.disclosure)
        # The base policy is that of mode `none`, in which every battery stays idle.
        battery = self.home.installation.battery if type(policy) is not Policy else None
        self._recovers_below_soc = battery.soc_min if battery else 0.0

    def _follow_directions(self) -> bool:
        """Whether the mode has changed."""
        assert self.directions is not None
        assert self._membership is not None
        if policy := self.directions.next_policy(self._policy):
            self._take_policy(policy)
            self._membership.start_over()
        return policy is not None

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
        """Within the envelope, unless a fresher limit stands, and without unsupported controls."""
        if self._membership and (envelope := self._membership.envelope):
            request = self._membership.request(now_s)
            if request is None or (request.pv_export_kw is None and request.grid_max_kw is None):
                setpoint = within_envelope(self.home, envelope, now_s, measured, setpoint)
        return self.home.possible(setpoint)
