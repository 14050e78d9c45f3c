"""Plan each day by dynamic programming, and track the plan."""

import math
from typing import Any

import numpy as np

from feederflex_agents.day import Day, end_value, rest_of_day
from feederflex_agents.device import IDLE, Measurement, Setpoint
from feederflex_agents.forecasts import Forecaster
from feederflex_agents.household import Household
from feederflex_agents.planner.problem import Interval, curtailment_kw
from feederflex_agents.planner.programme import plan_battery
from feederflex_agents.policies.base import Policy
from feederflex_agents.tracking import Tracker
from feederflex_physics.battery import Battery
from feederflex_physics.wall_clock import HOUR_S
from feederflex_protocols.journal import Journal


class DayAhead(Policy):
    """Minimises the home's own bill and wear. Without a forecast it self-consumes."""

    limits_feed_in = False

    def __init__(self, home: Household, forecaster: Forecaster, journal: Journal) -> None:
        super().__init__(home, forecaster, journal)
        self._tracker: Tracker | None = None
        self.plan_due_s = -math.inf

    def decide(self, now_s: float, measured: Measurement) -> Setpoint:
        wanted_kw = 0.0
        if battery := self.home.installation.battery:
            self.forecaster.record(now_s, measured.load_kw, measured.pv_kw)
            if now_s >= self.plan_due_s:
                self._plan(now_s, battery, measured.soc)
            tracker = self._tracker
            wanted_kw = tracker.battery_kw(now_s, measured) if tracker else measured.surplus_kw
        if (
            measured.pv_kw
            and self.home.preferences.curtailment
            and self.home.tariff.can_be_negative
        ):
            return self._curtailed(now_s, measured, wanted_kw)
        return Setpoint(wanted_kw) if wanted_kw else IDLE

    def plan_again(self) -> None:
        if self._tracker:
            self.plan_due_s = -math.inf

    def save(self) -> Any:
        return (self._tracker.save(), self.plan_due_s) if self._tracker else None

    def restore(self, saved: Any) -> None:
        self._tracker, self.plan_due_s = Tracker.restored(saved[0]), saved[1]

    def day(self, now_s: float) -> Day:
        return rest_of_day(
            self.home, self.forecaster, now_s, self.forecaster.step_s, self.limits_feed_in
        )

    def _plan(self, now_s: float, battery: Battery, soc: float) -> None:
        edges_s, intervals = self.day(now_s)
        if not intervals:
            if self._tracker or self.plan_due_s == -math.inf:
                self.journal.note(
                    now_s, "plan.no-forecast", self.home.name, "self-consuming meanwhile"
                )
            self._tracker, self.plan_due_s = None, edges_s[1]
            return
        soc = max(soc, battery.soc_min)  # The core sees to its recovery, which is gentle.
        worth = end_value(battery, intervals)
        plan = plan_battery(battery, self.home.preferences, soc, intervals, end_value=worth)
        self._tracker, self.plan_due_s = Tracker(edges_s, soc, plan), edges_s[-1]

    def _curtailed(self, now_s: float, measured: Measurement, wanted_kw: float) -> Setpoint:
        """Curtailment answers the present price and power, so it needs no plan."""
        home = self.home
        buy, sell = home.tariff.prices(np.array([now_s, now_s + home.step_s]))
        now = Interval(home.step_s / HOUR_S, measured.load_kw, measured.pv_kw, buy[0], sell[0])
        battery_kw = home.allowed_battery_kw(wanted_kw, measured)
        cut_kw = curtailment_kw(now, home.preferences, battery_kw)
        return Setpoint(battery_kw, measured.pv_kw - cut_kw) if cut_kw else Setpoint(wanted_kw)


class DayAheadWithLimit(DayAhead):
    """The same, under the lowest feed-in limit that it can hold through the critical period."""

    limits_feed_in = True
