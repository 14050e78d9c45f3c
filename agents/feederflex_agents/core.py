"""The household core. It does no I/O: time, measurements and messages come in as arguments.

Each step is `observe`, then `receive` for every message that arrives, then `act`. The policy runs
every step, commanded or not, so local control is always ready to take over.
"""

from feederflex_agents.device import IDLE, Measurement, Setpoint
from feederflex_agents.household import Household
from feederflex_agents.membership import Membership
from feederflex_agents.policies.base import Policy
from feederflex_physics.converter import clip, fit_phases, kvar_per_kw
from feederflex_protocols.journal import Journal
from feederflex_protocols.messages import NO_REQUEST, Downstream, Hello, Report, Request, Upstream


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

    def observe(self, now_s: float, measured: Measurement) -> list[Upstream]:
        """Start a step. Returns the messages to send."""
        intent = self._policy.decide(now_s, measured)
        if intent.battery_kw:
            intent = Setpoint(
                self.home.allowed_battery_kw(intent.battery_kw, measured), *intent[1:]
            )
        self._measured, self._intent = measured, intent
        membership = self._membership
        if membership is None or not membership.claim_report(now_s):
            return []
        report = self._report(now_s, measured, membership.sequence)
        return [report] if membership.joined else [self._hello(), report]

    def receive(self, now_s: float, message: Downstream) -> list[Upstream]:
        """Returns any answers to send at once."""
        if self._membership:
            self._membership.receive(now_s, message)
        return []

    def act(self, now_s: float) -> Setpoint:
        """The policy's intent, changed as far as the command in force asks and the home allows."""
        if self._membership is None or self._measured is None:
            return self._intent
        request = self._membership.request(now_s)
        if self.in_fallback != (request is None):
            self.in_fallback = request is None
            kind = "fallback.start" if request is None else "fallback.end"
            self._journal.note(now_s, kind, self.home.name)
        if request is None or request is NO_REQUEST:
            return self._intent
        return self._obey(request, self._measured)

    def _hello(self) -> Hello:
        installation = self.home.installation
        pv_phases = installation.load_phases if installation.inverter else ()
        return Hello(self.home.name, installation.phases, pv_phases)

    def _report(self, now_s: float, measured: Measurement, sequence: int) -> Report:
        installation, intent = self.home.installation, self._intent
        pv_kw = min(measured.pv_kw, intent.pv_limit_kw)
        net_kw = measured.load_kw - pv_kw
        shift_min_kw = shift_max_kw = pv_kvar_max = curtailable_kw = 0.0
        if installation.battery and (phases := len(installation.phases)) > 1:
            shift_min_kw = (-installation.battery.power_kw - intent.battery_kw) / phases
            shift_max_kw = (installation.battery.power_kw - intent.battery_kw) / phases
        if installation.inverter and pv_kw:
            pv_kvar_max = installation.inverter.kvar_limit(pv_kw)
            curtailable_kw = clip(-net_kw - intent.battery_kw, 0.0, pv_kw)
        return Report(
            self.home.name,
            now_s,
            measured.voltage_pu,
            measured.grid_kw,
            measured.grid_kvar,
            installation.per_phase(net_kw, intent.battery_kw),
            installation.per_phase(measured.load_kvar + intent.pv_kvar),
            shift_min_kw,
            shift_max_kw,
            pv_kvar_max,
            curtailable_kw,
            sequence,
        )

    def _obey(self, request: Request, measured: Measurement) -> Setpoint:
        battery_kw, pv_limit_kw, pv_kvar, _, _ = self._intent
        if request.battery_kw is not None:
            battery_kw = self.home.allowed_battery_kw(request.battery_kw, measured)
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
