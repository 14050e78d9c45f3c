"""Control in two stages: a schedule every hour, and an optimal power flow every step."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from feederflex_coordinator.feedback.controller import Feedback
from feederflex_coordinator.feedback.standing import DIGITS
from feederflex_coordinator.feeder import Feeder
from feederflex_coordinator.opf.model import Outcome
from feederflex_coordinator.settings import CentralOptions
from feederflex_coordinator.state.battery_watch import BatteryWatch
from feederflex_coordinator.state.estimation import Estimate
from feederflex_coordinator.state.fleet import Fleet, disclosed
from feederflex_coordinator.state.members import Member, are_late
from feederflex_coordinator.state.outlook import Outlook, gather_outlook
from feederflex_coordinator.strategies.base import Strategy
from feederflex_coordinator.strategies.central.realtime import (
    Allocation,
    RealTimeOpf,
    Situation,
)
from feederflex_coordinator.strategies.central.requests import (
    as_plan,
    holding_grid_power,
    set_points,
    with_standing,
)
from feederflex_physics.arrays import Booleans, Floats
from feederflex_physics.wall_clock import HOUR_S, step_edges_s
from feederflex_protocols.journal import Journal
from feederflex_protocols.messages import Request, State

_NOBODY = State(0.0, 0.0, 0.0, 0.0)


class Present(NamedTuple):
    """The coming step. The first two are `(homes,)`, and the range of power is `(batteries,)`."""

    heard: Booleans
    net_load_kw: Floats
    lowest_kw: Floats
    highest_kw: Floats
    hours: float


class TwoStage(Strategy, ABC):
    """A subclass is the first stage. Both are stated again for new equipment or a new model."""

    def __init__(self, feeder: Feeder, journal: Journal, options: CentralOptions) -> None:
        super().__init__(feeder, journal)
        self._options = options
        self._linear = self.estimator.linear
        self._feedback = (
            Feedback(self.estimator, journal, True) if feeder.settings.feedback else None
        )
        self._adopt(Fleet(feeder.network, {}))

    def decide(self, now_s: float, members: Mapping[str, Member]) -> Mapping[str, Request]:
        estimate = self.estimator.estimate(now_s, members)
        if (linear := self.estimator.linear) is not self._linear:
            self._linear = linear
            self._adopt(Fleet(linear.network, self._fleet.equipment, self._fleet.unsupported))
        if fleet := disclosed(self._fleet, members):
            self._adopt(fleet)
        reports = (member.report if (member := members.get(name)) else None for name in self._names)
        states = [report.state if report and report.state else _NOBODY for report in reports]
        if not self._fleet.equipment or all(state is _NOBODY for state in states):
            return {}
        available = self._observe(now_s, states)
        if now_s >= self._schedule_due_s:
            self._reschedule(now_s, members, available)
        situation = self._situation(estimate, states, available)
        dispatch = self._opf.solve(situation)
        self.journal.note(now_s, f"realtime.{dispatch.outcome}")
        if dispatch.outcome is Outcome.FAILED:
            return {}
        late = self._feedback is not None and are_late(members, self.feeder.step_s)
        if late:  # The sun, and a converter's room for reactive power, will have changed.
            no_kvar, no_cuts = 0 * dispatch.battery_kvar, 0 * dispatch.curtailed_kw
            dispatch = replace(dispatch, battery_kvar=no_kvar, curtailed_kw=no_cuts)
        if (curtailed_kw := dispatch.curtailed_kw.sum()) > 10**-DIGITS:
            self.journal.note(now_s, "realtime.curtailment", detail=f"{curtailed_kw:.2f} kW")
        requests = set_points(self._fleet, dispatch, states)
        if self._feedback:
            plan = as_plan(self._fleet, situation, dispatch, estimate.snapshot)
            self._feedback.observe(now_s, estimate, plan)
            requests = with_standing(requests, self._feedback.requests(now_s, members))
        for home, watch in zip(self._fleet.battery_homes, self._watches, strict=True):
            request = requests[name := self._names[home]]
            if late:
                requests[name] = request = holding_grid_power(request, states[home])
            # Only a battery that was given a plain power can be seen to fall short of it.
            watch.commanded_kw = (request.battery_kw or 0.0) * (request.grid_max_kw is None)
        return requests

    @abstractmethod
    def _forget(self) -> None:
        """Drop the schedule, and all that was built for the last fleet."""

    @abstractmethod
    def _schedule(
        self, now_s: float, outlook: Outlook, start_kwh: Floats, available: Booleans
    ) -> None:
        """Schedule the batteries over the outlook's hours."""

    @abstractmethod
    def _allocation(self, present: Present) -> Allocation | None:
        """What the last schedule asks of this step, or `None` if its solve failed."""

    def _adopt(self, fleet: Fleet) -> None:
        self._fleet, self._names = fleet, fleet.network.households
        self._watches = [BatteryWatch(each) for each in fleet.batteries]
        self._forget()
        self._scheduled, self._schedule_due_s = False, -math.inf
        if fleet.equipment:
            self._opf = RealTimeOpf(self.feeder, self._linear, fleet, self._options)

    def _observe(self, now_s: float, states: list[State]) -> Booleans:
        own = [states[home] for home in self._fleet.battery_homes]
        for watch, state in zip(self._watches, own, strict=True):
            if state is not _NOBODY:
                watch.observe(now_s, state)
        return np.array([state is not _NOBODY for state in own], dtype=bool)

    def _reschedule(self, now_s: float, members: Mapping[str, Member], available: Booleans) -> None:
        fleet, steps = self._fleet, self._options.horizon_hours
        outlook = gather_outlook(self.feeder, members, step_edges_s(now_s, HOUR_S, steps))
        self._scheduled = False
        if outlook is not None and fleet.batteries:
            start_kwh = np.array([watch.energy_kwh for watch in self._watches])
            self._schedule(now_s, outlook, start_kwh, available)
            self._scheduled, self._schedule_due_s = True, now_s + HOUR_S

    def _situation(self, estimate: Estimate, states: list[State], available: Booleans) -> Situation:
        fleet, hours = self._fleet, self.feeder.step_s / HOUR_S
        load_kw, pv_kw = np.array([(state.load_kw, state.pv_kw) for state in states]).T
        modelled_pu = self._linear.exact(estimate.power_kva).voltage_pu
        ranges_kw = np.reshape([watch.power_range_kw(hours) for watch in self._watches], (-1, 2))
        lowest_kw, highest_kw = ranges_kw.T * available
        lowest_kw = np.maximum(lowest_kw, -fleet.most_discharge_kw(load_kw - pv_kw))
        heard = np.array([state is not _NOBODY for state in states])
        own_kw = np.where(
            heard[fleet.network.port_household],
            load_kw @ fleet.load_ports - pv_kw @ fleet.home_pv_ports,
            estimate.next_kva.real,
        )
        present = Present(heard, load_kw - pv_kw, lowest_kw, highest_kw, hours)
        allocation = (self._allocation(present) if self._scheduled else None) or self._idle()
        wanted_kw = np.array([states[home].recovery_kw for home in fleet.battery_homes])
        if wanted_kw.any():  # These bounds are soft, and the network's limits come before them.
            least_kw = np.where(wanted_kw > 0, np.minimum(wanted_kw, highest_kw), -np.inf)
            allocation = allocation._replace(
                low_kw=np.maximum(allocation.low_kw, least_kw),
                high_kw=np.maximum(allocation.high_kw, least_kw),
            )
        return Situation(
            base_kva=own_kw + 1j * estimate.next_kva.imag,
            bias_pu=np.where(estimate.known, estimate.voltage_pu - modelled_pu, 0.0),
            curtailable_kw=pv_kw[fleet.pv_homes] * fleet.can_curtail,
            lowest_kw=lowest_kw,
            highest_kw=highest_kw,
            available=available,
            allocation=allocation,
        )

    def _idle(self) -> Allocation:
        """Without a schedule, the batteries only hold the network's limits."""
        rating_kw = self._fleet.battery_kw
        targets = len(rating_kw) if self._options.objective == "bills" else 1
        return Allocation(-rating_kw, rating_kw, np.zeros(targets), False)
