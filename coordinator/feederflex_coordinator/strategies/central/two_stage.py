"""Control in two stages: a schedule every hour, and an optimal power flow every step."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from feederflex_coordinator.feeder import Feeder
from feederflex_coordinator.opf.linear_network import LinearNetwork
from feederflex_coordinator.opf.model import Outcome
from feederflex_coordinator.settings import CentralOptions
from feederflex_coordinator.state.battery_watch import BatteryWatch
from feederflex_coordinator.state.estimation import Estimator
from feederflex_coordinator.state.fleet import Fleet, disclosed
from feederflex_coordinator.state.members import Member
from feederflex_coordinator.state.outlook import Outlook, gather_outlook
from feederflex_coordinator.state.snapshot import Gatherer
from feederflex_coordinator.strategies.base import Strategy
from feederflex_coordinator.strategies.central.realtime import (
    Allocation,
    Dispatch,
    RealTimeOpf,
    Situation,
)
from feederflex_physics.arrays import Booleans, Floats
from feederflex_physics.wall_clock import HOUR_S, step_edges_s
from feederflex_protocols.journal import Journal
from feederflex_protocols.messages import Request, State

_DIGITS = 3  # requests are in whole watts
_NOBODY = State(0.0, 0.0, 0.0, 0.0)


class Present(NamedTuple):
    """The coming step. The first two are `(homes,)`, and the range of power is `(batteries,)`."""

    heard: Booleans
    net_load_kw: Floats
    lowest_kw: Floats
    highest_kw: Floats
    hours: float


class TwoStage(Strategy, ABC):
    """A subclass is the first stage. Both are stated again when a home discloses new equipment."""

    def __init__(self, feeder: Feeder, journal: Journal, options: CentralOptions) -> None:
        super().__init__(feeder, journal)
        self._options = options
        self._linear = LinearNetwork(feeder.network)
        self._gatherer = Gatherer(feeder.network)
        self._estimator = Estimator(feeder.network, self._linear.sensitivity, feeder.step_s)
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
            self._reschedule(now_s, members, available)
        dispatch = self._opf.solve(self._situation(now_s, members, states, available))
        self.journal.note(now_s, f"realtime.{dispatch.outcome}")
        if dispatch.outcome is Outcome.FAILED:
            return {}
        if (curtailed_kw := dispatch.curtailed_kw.sum()) > 10**-_DIGITS:
            self.journal.note(now_s, "realtime.curtailment", detail=f"{curtailed_kw:.2f} kW")
        return self._requests(dispatch, states)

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
        outlook = gather_outlook(fleet.network, members, step_edges_s(now_s, HOUR_S, steps))
        self._scheduled = False
        if outlook is not None and fleet.batteries:
            start_kwh = np.array([watch.energy_kwh for watch in self._watches])
            self._schedule(now_s, outlook, start_kwh, available)
            self._scheduled, self._schedule_due_s = True, now_s + HOUR_S

    def _situation(
        self, now_s: float, members: Mapping[str, Member], states: list[State], available: Booleans
    ) -> Situation:
        fleet, hours = self._fleet, self.feeder.step_s / HOUR_S
        snapshot = self._estimator.complete(now_s, self._gatherer.snapshot(members), members)
        load_kw, pv_kw = np.array([(state.load_kw, state.pv_kw) for state in states]).T
        modelled_pu = self._linear.exact(snapshot.grid_kw + 1j * snapshot.grid_kvar).voltage_pu
        ranges_kw = np.reshape([watch.power_range_kw(hours) for watch in self._watches], (-1, 2))
        lowest_kw, highest_kw = ranges_kw.T * available
        lowest_kw = np.maximum(lowest_kw, -fleet.most_discharge_kw(load_kw - pv_kw))
        heard = np.array([state is not _NOBODY for state in states])
        present = Present(heard, load_kw - pv_kw, lowest_kw, highest_kw, hours)
        return Situation(
            base_kva=(load_kw - pv_kw) @ fleet.load_ports + 1j * snapshot.next_kvar,
            bias_pu=np.where(snapshot.heard, snapshot.voltage_pu - modelled_pu, 0.0),
            curtailable_kw=pv_kw[fleet.pv_homes] * fleet.can_curtail,
            lowest_kw=lowest_kw,
            highest_kw=highest_kw,
            available=available,
            allocation=(self._allocation(present) if self._scheduled else None) or self._idle(),
        )

    def _idle(self) -> Allocation:
        """Without a schedule, the batteries only hold the network's limits."""
        rating_kw = self._fleet.battery_kw
        targets = len(rating_kw) if self._options.objective == "bills" else 1
        return Allocation(-rating_kw, rating_kw, np.zeros(targets), False)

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
        transfer_kw = dispatch.transfer_kw.round(_DIGITS).tolist()
        kvar = (dispatch.battery_kvar @ fleet.battery_ports).round(_DIGITS).tolist()
        powers_kw = dispatch.battery_kw.round(_DIGITS).tolist()
        for home, watch, power_kw in zip(
            fleet.battery_homes.tolist(), self._watches, powers_kw, strict=True
        ):
            ports, watch.commanded_kw = ports_of[self._names[home]], power_kw
            requests[self._names[home]] = Request(
                battery_kw=power_kw,
                shift_kw=tuple(transfer_kw[ports]) if any(transfer_kw[ports]) else None,
                battery_kvar=tuple(kvar[ports]) if any(kvar[ports]) else None,
                pv_limit_kw=pv_limits_kw.get(home),
            )
        return requests
