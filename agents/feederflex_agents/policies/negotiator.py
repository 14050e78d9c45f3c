"""Plan for the home's own bill, and answer the coordinator's prices with a power profile."""

import math
from bisect import bisect_right
from typing import Any

import numpy as np

from feederflex_agents.day import Day, end_value, rest_of_day
from feederflex_agents.device import Measurement, Setpoint
from feederflex_agents.forecasts import Forecaster
from feederflex_agents.household import Household
from feederflex_agents.planner.problem import Interval, curtailment_kw
from feederflex_agents.planner.programme import Plan, plan_battery
from feederflex_agents.planner.proximal import Proximal
from feederflex_agents.policies.base import Disclosure
from feederflex_agents.policies.rule import SelfConsumption
from feederflex_agents.tracking import Tracker
from feederflex_physics.wall_clock import HOUR_S
from feederflex_protocols.journal import Journal
from feederflex_protocols.messages import Envelope, Offer, Proposal, Welcome

_CURTAILED_KW = 1e-3


class Negotiator(SelfConsumption):
    """Each answer becomes the plan at once, so a negotiation may stop at any round."""

    disclosure = Disclosure.COARSE_HEADROOM

    def __init__(self, home: Household, forecaster: Forecaster, journal: Journal) -> None:
        super().__init__(home, forecaster, journal)
        self._day = Day([-math.inf, -math.inf], [])
        self._plan: Plan | None = None
        self._soc = 0.0
        self._remind_s = math.inf
        self._outdated = False

    def decide(self, now_s: float, measured: Measurement) -> Setpoint:
        self.forecaster.record(now_s, measured.load_kw, measured.pv_kw)
        battery = self.home.installation.battery
        # Below its minimum, the core sees to a battery's recovery, which is gentle.
        self._soc = max(measured.soc, battery.soc_min) if battery else measured.soc
        # Without a forecast there is no plan, and it tries again after one interval.
        if self._outdated or now_s >= self._day.edges_s[-1 if self._plan else 1]:
            self._plan_alone(now_s)
        if self._plan is None:
            return super().decide(now_s, measured)
        if now_s >= self._remind_s:
            self._propose(now_s, 0)
        return self._follow(now_s, measured, self._plan)

    def receive(self, now_s: float, message: Welcome | Envelope | Offer) -> None:
        if isinstance(message, Welcome):
            self._remind_s = now_s
        elif (
            isinstance(message, Offer)
            and self._plan
            and len(message.price) == len(self.home.installation.phases)
        ):
            self._answer(now_s, message, self._plan)

    def plan_again(self) -> None:
        self._outdated = True

    def save(self) -> Any:
        return (self._tracker.save(), self._day, self._soc_planned) if self._plan else None

    def restore(self, saved: Any) -> None:
        tracker, (edges_s, intervals), self._soc = saved
        self._take_day(Day(list(edges_s), [Interval(*each) for each in intervals]))
        self._tracker = Tracker.restored(tracker)
        self._plan = self._tracker.plan

    def _plan_alone(self, now_s: float) -> None:
        self._plan, self._outdated = None, False
        if not self._look_ahead(now_s):
            return
        intervals, battery = self._day.intervals, self.home.installation.battery
        if battery:
            worth = end_value(battery, intervals)
            self._adopt(
                plan_battery(battery, self.home.preferences, self._soc, intervals, end_value=worth)
            )
        else:
            zeros = [0.0] * len(intervals)
            cuts_kw = [curtailment_kw(each, self.home.preferences, 0.0) for each in intervals]
            grid_kw = [cut - each.surplus_kw for each, cut in zip(intervals, cuts_kw, strict=True)]
            self._adopt(Plan(0.0, None, zeros, grid_kw, cuts_kw, zeros, 0.0))
        if self._remind_s < math.inf:
            self._remind_s = now_s

    def _look_ahead(self, now_s: float) -> bool:
        """Whether there is a forecast to plan by."""
        return self._take_day(rest_of_day(self.home, self.forecaster, now_s, HOUR_S))

    def _take_day(self, day: Day) -> bool:
        home, battery = self.home, self.home.installation.battery
        self._day, self._soc_planned = day, self._soc
        if intervals := self._day.intervals:
            worth = end_value(battery, intervals) if battery else 0.0
            self._problem = Proximal(
                home.installation, home.preferences, self._soc, intervals, worth
            )
        return bool(intervals)

    def _answer(self, now_s: float, offer: Offer, plan: Plan) -> None:
        """Offers and plans end together, so they are lined up from the end."""
        if now_s != self._day.edges_s[0] and not self._look_ahead(now_s):
            self._plan = None
            return
        count = len(self._day.intervals)
        wanted_kw = np.array(offer.target_kw) - np.array(offer.price) / offer.stiffness
        wanted_kw = np.pad(wanted_kw, ((0, 0), (count, 0)), mode="edge")[:, -count:]
        last_kw = ([0.0] * count + plan.battery_kw)[-count:]
        self._adopt(self._problem.answer(wanted_kw, offer.stiffness, last_kw))
        self._propose(now_s, offer.round)

    def _adopt(self, plan: Plan) -> None:
        self._plan, self._tracker = plan, Tracker(self._day.edges_s, self._soc, plan)

    def _propose(self, now_s: float, round_: int) -> None:
        """The plan is sent again every hour, in case it was lost."""
        assert self._plan is not None
        installation, edges_s = self.home.installation, self._day.edges_s
        left_kw = self._problem.phase_kw(self._plan)[:, bisect_right(edges_s, now_s) - 1 :]
        flexible = bool(installation.battery or installation.inverter)
        profile = tuple(map(tuple, left_kw.tolist()))
        self.outbox.append(
            Proposal(self.home.name, round_, edges_s[-1], float(HOUR_S), profile, flexible)
        )
        self._remind_s = now_s + HOUR_S

    def _follow(self, now_s: float, measured: Measurement, plan: Plan) -> Setpoint:
        """Where the plan curtails, the export on the PV's phases is held to what was agreed."""
        installation, interval = self.home.installation, bisect_right(self._day.edges_s, now_s) - 1
        battery_kw = self.home.allowed_battery_kw(
            self._tracker.battery_kw(now_s, measured), measured
        )
        if plan.curtailed_kw[interval] < _CURTAILED_KW:
            return Setpoint(battery_kw)
        relief = installation.on_pv_phases(installation.battery_shares)
        near = installation.on_pv_phases(installation.load_shares)
        agreed_kw = plan.battery_kw[interval] * (1 - relief) - plan.grid_kw[interval]
        agreed_kw += self._day.intervals[interval].load_kw * (1 - near)
        limit_kw = near * measured.load_kw + relief * battery_kw + agreed_kw
        return Setpoint(battery_kw, max(limit_kw, 0.0))
