"""Control in two stages: a schedule every hour, and an optimal power flow every step."""

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from feederflex_coordinator.feedback.controller import Feedback, Plan
from feederflex_coordinator.feedback.recent import Draw
from feederflex_coordinator.feeder import Feeder
from feederflex_coordinator.opf.model import Outcome
from feederflex_coordinator.settings import CentralOptions
from feederflex_coordinator.state.battery_watch import BatteryWatch
from feederflex_coordinator.state.estimation import Estimate
from feederflex_coordinator.state.fleet import Fleet, disclosed
from feederflex_coordinator.state.members import Member, are_late
from feederflex_coordinator.state.outlook import Outlook, gather_outlook
from feederflex_coordinator.state.snapshot import Offers
from feederflex_coordinator.strategies.base import Strategy
from feederflex_coordinator.strategies.central.realtime import (
    Allocation,
    Dispatch,
    RealTimeOpf,
    Situation,
)
from feederflex_physics.arrays import Booleans, Floats
from feederflex_physics.converter import clip
from feederflex_physics.wall_clock import HOUR_S, step_edges_s
from feederflex_protocols.journal import Journal
from feederflex_protocols.messages import NO_REQUEST, Request, State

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
        if self._feedback:
            if late := are_late(members, self.feeder.step_s):
                # A converter's room for reactive power will have changed when this arrives.
                dispatch = dataclasses.replace(dispatch, battery_kvar=0 * dispatch.battery_kvar)
            self._feedback.observe(now_s, estimate, self._plan(estimate, situation, dispatch))
            standing = self._feedback.requests(now_s, members)
            return self._with_standing(dispatch, states, standing, late)
        if (curtailed_kw := dispatch.curtailed_kw.sum()) > 10**-_DIGITS:
            self.journal.note(now_s, "realtime.curtailment", detail=f"{curtailed_kw:.2f} kW")
        return self._with_cuts(dispatch, states)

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
            (load_kw - pv_kw) @ fleet.load_ports,
            estimate.next_kva.real,
        )
        present = Present(heard, load_kw - pv_kw, lowest_kw, highest_kw, hours)
        return Situation(
            base_kva=own_kw + 1j * estimate.next_kva.imag,
            bias_pu=np.where(estimate.known, estimate.voltage_pu - modelled_pu, 0.0),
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

    def _plan(self, estimate: Estimate, situation: Situation, dispatch: Dispatch) -> Plan:
        """The homes' offers go with their own policies, so they are worked out again."""
        fleet, heard = self._fleet, estimate.snapshot.heard
        homes, battery_kw = fleet.battery_homes, dispatch.battery_kw
        power_kva = (situation.base_kva + battery_kw @ fleet.battery_ports) * heard
        export_kw = -np.bincount(fleet.network.port_household, power_kva.real)
        leg = fleet.battery_ports.max(axis=1, initial=0) * situation.available * fleet.can_transfer
        low_kw, high_kw, cut_kw, charge_kw, discharge_kw = np.zeros((5, len(export_kw)))
        low_kw[homes] = leg * (leg < 1) * (-fleet.battery_kw - battery_kw)
        high_kw[homes] = leg * (leg < 1) * (fleet.battery_kw - battery_kw)
        cut_kw[fleet.pv_homes] = export_kw[fleet.pv_homes].clip(0, situation.curtailable_kw)
        charge_kw[homes] = np.minimum(situation.highest_kw - battery_kw, export_kw[homes]).clip(0)
        discharge_kw[homes] = (battery_kw - situation.lowest_kw).clip(0)
        pv_kvar = estimate.snapshot.offers.pv_kvar
        offers = Offers(low_kw, high_kw, pv_kvar, cut_kw, charge_kw, discharge_kw)
        support_kva = dispatch.transfer_kw + 1j * dispatch.battery_kvar @ fleet.battery_ports
        return Plan(Draw(power_kva, offers), support_kva)

    def _with_standing(
        self, dispatch: Dispatch, states: list[State], standing: dict[str, Request], late: bool
    ) -> dict[str, Request]:
        """On a slow link a home holds the dispatch's grid power, as the battery's is stale."""
        requests = dict(standing)
        for home, watch, own in zip(
            self._fleet.battery_homes, self._watches, self._of_batteries(dispatch), strict=True
        ):
            name, state = self._names[home], states[home]
            assert own.battery_kw is not None
            request = standing.get(name)
            request = (
                replace(request, battery_kw=own.battery_kw, battery_kvar=own.battery_kvar)
                if request
                else own
            )
            low_kw, high_kw = request.grid_min_kw, request.grid_max_kw
            if late:
                grid_kw = round(state.load_kw - state.pv_kw + own.battery_kw, _DIGITS)
                grid_kw = clip(
                    grid_kw,
                    -math.inf if low_kw is None else low_kw,
                    math.inf if high_kw is None else high_kw,
                )
                request = replace(request, grid_min_kw=grid_kw, grid_max_kw=grid_kw)
            # Only a battery that was given a plain power can be seen to fall short of it.
            watch.commanded_kw = own.battery_kw if request.grid_max_kw is None else 0.0
            requests[name] = request
        return requests

    def _with_cuts(self, dispatch: Dispatch, states: list[State]) -> dict[str, Request]:
        """The paper's set-points, each for this step alone."""
        fleet, requests = self._fleet, {}
        for home, watch, own in zip(
            fleet.battery_homes, self._watches, self._of_batteries(dispatch), strict=True
        ):
            requests[self._names[home]], watch.commanded_kw = own, own.battery_kw or 0.0
        for home, cut_kw in zip(fleet.pv_homes, dispatch.curtailed_kw.tolist(), strict=True):
            if cut_kw > 10**-_DIGITS:
                name, limit_kw = self._names[home], round(states[home].pv_kw - cut_kw, _DIGITS)
                requests[name] = replace(
                    requests.get(name, NO_REQUEST), pv_limit_kw=max(0.0, limit_kw)
                )
        return requests

    def _of_batteries(self, dispatch: Dispatch) -> list[Request]:
        fleet = self._fleet
        transfer_kw = dispatch.transfer_kw.round(_DIGITS).tolist()
        kvar = (dispatch.battery_kvar @ fleet.battery_ports).round(_DIGITS).tolist()
        places = [fleet.network.ports_of[self._names[home]] for home in fleet.battery_homes]
        return [
            Request(
                battery_kw=power_kw,
                shift_kw=tuple(transfer_kw[ports]) if any(transfer_kw[ports]) else None,
                battery_kvar=tuple(kvar[ports]) if any(kvar[ports]) else None,
            )
            for ports, power_kw in zip(
                places, dispatch.battery_kw.round(_DIGITS).tolist(), strict=True
            )
        ]
