"""Central control: a robust schedule every hour, and an optimal power flow every step."""

import math
from collections.abc import Mapping

import numpy as np

from feederflex_coordinator.allocation import HourPlan
from feederflex_coordinator.battery_watch import BatteryWatch
from feederflex_coordinator.feeder import Feeder
from feederflex_coordinator.fleet import Fleet, disclosed
from feederflex_coordinator.members import Member
from feederflex_coordinator.opf.linear_network import LinearNetwork
from feederflex_coordinator.outlook import gather_outlook
from feederflex_coordinator.realtime import Allocation, Dispatch, RealTimeOpf, Situation
from feederflex_coordinator.scheduler import Scheduler, typical_price
from feederflex_coordinator.settings import CentralOptions
from feederflex_coordinator.snapshot import take_snapshot
from feederflex_coordinator.strategies.base import Strategy
from feederflex_physics.arrays import Booleans, Floats
from feederflex_physics.wall_clock import HOUR_S, step_edges_s
from feederflex_protocols.journal import Journal
from feederflex_protocols.messages import Request, State

_DIGITS = 3  # requests are in whole watts
_NOBODY = State(0.0, 0.0, 0.0, 0.0)


class Central(Strategy):
    """Both stages are stated again whenever a home discloses new equipment."""

    def __init__(self, feeder: Feeder, journal: Journal) -> None:
        super().__init__(feeder, journal)
        self._options = CentralOptions.model_validate(feeder.options)
        self._linear = LinearNetwork(feeder.network)
        self._adopt(Fleet(feeder.network, {}))

    def decide(self, now_s: float, members: Mapping[str, Member]) -> Mapping[str, Request]:
        if fleet := disclosed(self._fleet, members):
            self._adopt(fleet)
        reports = (member.report if (member := members.get(name)) else None for name in self._names)
        states = [report.state if report and report.state else _NOBODY for report in reports]
        if not self._fleet.equipment or all(state is _NOBODY for state in states):
            return {}
        available = self._observe(now_s, states)
        if now_s >= self._schedule_due_s:
            self._schedule(now_s, members, available)
        dispatch = self._opf.solve(self._situation(members, states, available))
        self.journal.note(now_s, f"realtime.{dispatch.outcome}")
        if np.isnan(dispatch.shift_kw).any() or np.isnan(dispatch.battery_kw).any():
            return {}
        if (curtailed_kw := dispatch.curtailed_kw.sum()) > 10**-_DIGITS:
            self.journal.note(now_s, "realtime.curtailment", detail=f"{curtailed_kw:.2f} kW")
        return self._requests(dispatch, states)

    def _adopt(self, fleet: Fleet) -> None:
        self._fleet, self._names = fleet, fleet.network.households
        self._watches = [BatteryWatch(each) for each in fleet.batteries]
        self._scheduler: Scheduler | None = None
        self._plan: HourPlan | None = None
        self._schedule_due_s = -math.inf
        if fleet.equipment:
            self._opf = RealTimeOpf(self.feeder, self._linear, fleet, self._options)

    def _observe(self, now_s: float, states: list[State]) -> Booleans:
        own = [states[home] for home in self._fleet.battery_homes]
        for watch, state in zip(self._watches, own, strict=True):
            if state is not _NOBODY:
                watch.observe(now_s, state)
        return np.array([state is not _NOBODY for state in own], dtype=bool)

    def _schedule(self, now_s: float, members: Mapping[str, Member], available: Booleans) -> None:
        """Without a schedule, the batteries only hold the network's limits."""
        fleet, steps = self._fleet, self._options.horizon_hours
        outlook = gather_outlook(fleet.network, members, step_edges_s(now_s, HOUR_S, steps))
        self._plan = None
        if outlook is None or not fleet.batteries:
            return
        self._scheduler = self._scheduler or Scheduler(
            self.feeder, self._linear, fleet, self._options, np.ones(steps), typical_price(outlook)
        )
        start_kwh = np.array([watch.energy_kwh for watch in self._watches])
        schedule = self._scheduler.solve(outlook, start_kwh, available)
        self._schedule_due_s = now_s + HOUR_S
        self.journal.note(now_s, f"schedule.{schedule.outcome}")
        if schedule.curtailed_kwh > 10**-_DIGITS:
            self.journal.note(
                now_s, "schedule.curtailment", detail=f"{schedule.curtailed_kwh:.1f} kWh"
            )
        if not math.isnan(schedule.cost):
            self._plan = HourPlan.first_of(schedule, outlook, fleet, start_kwh)

    def _situation(
        self, members: Mapping[str, Member], states: list[State], available: Booleans
    ) -> Situation:
        fleet, hours = self._fleet, self.feeder.step_s / HOUR_S
        snapshot = take_snapshot(fleet.network, members)
        load_kw, pv_kw = np.array([(state.load_kw, state.pv_kw) for state in states]).T
        modelled_pu = self._linear.exact(snapshot.grid_kw + 1j * snapshot.grid_kvar).voltage_pu
        ranges_kw = np.reshape([watch.power_range_kw(hours) for watch in self._watches], (-1, 2))
        lowest_kw, highest_kw = ranges_kw.T * available
        return Situation(
            base_kva=(load_kw - pv_kw) @ fleet.load_ports + 1j * snapshot.next_kvar,
            bias_pu=np.where(snapshot.heard, snapshot.voltage_pu - modelled_pu, 0.0),
            curtailable_kw=pv_kw[fleet.pv_homes],
            lowest_kw=np.maximum(lowest_kw, -fleet.most_discharge_kw(load_kw - pv_kw)),
            highest_kw=highest_kw,
            available=available,
            allocation=self._allocation((load_kw - pv_kw)[fleet.battery_homes], hours),
        )

    def _allocation(self, net_load_kw: Floats, hours: float) -> Allocation:
        each_home = self._options.objective == "bills"
        if self._plan:
            return self._plan.allocate(self._watches, net_load_kw, hours, each_home)
        rating_kw = self._fleet.battery_kw
        return Allocation(
            -rating_kw, rating_kw, np.zeros(len(rating_kw) if each_home else 1), False
        )

    def _requests(self, dispatch: Dispatch, states: list[State]) -> dict[str, Request]:
        fleet, ports_of = self._fleet, self._fleet.network.ports_of
        pv_limits_kw = {
            home: max(0.0, round(states[home].pv_kw - cut_kw, _DIGITS))
            for home, cut_kw in zip(
                fleet.pv_homes.tolist(), dispatch.curtailed_kw.tolist(), strict=True
            )
            if cut_kw > 10**-_DIGITS
        }
        requests = {self._names[home]: Request(pv_limit_kw=kw) for home, kw in pv_limits_kw.items()}
        shift_kw = dispatch.shift_kw.round(_DIGITS).tolist()
        kvar = (dispatch.battery_kvar @ fleet.battery_ports).round(_DIGITS).tolist()
        powers_kw = dispatch.battery_kw.round(_DIGITS).tolist()
        for home, watch, power_kw in zip(
            fleet.battery_homes.tolist(), self._watches, powers_kw, strict=True
        ):
            ports, watch.commanded_kw = ports_of[self._names[home]], power_kw
            requests[self._names[home]] = Request(
                battery_kw=power_kw,
                shift_kw=tuple(shift_kw[ports]) if any(shift_kw[ports]) else None,
                battery_kvar=tuple(kvar[ports]) if any(kvar[ports]) else None,
                pv_limit_kw=pv_limits_kw.get(home),
            )
        return requests
