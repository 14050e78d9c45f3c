"""From the real-time dispatch to requests: as set-points, and under feedback control."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from msgspec.structs import replace

from feederflex_coordinator.feedback.controller import Plan
from feederflex_coordinator.feedback.recent import Draw
from feederflex_coordinator.feedback.standing import DIGITS
from feederflex_coordinator.state.fleet import Fleet
from feederflex_coordinator.state.snapshot import Offers, Snapshot
from feederflex_coordinator.strategies.central.realtime import Dispatch, Situation
from feederflex_physics.converter import clip
from feederflex_protocols.messages import NO_REQUEST, Request, State


def set_points(fleet: Fleet, dispatch: Dispatch, states: Sequence[State]) -> dict[str, Request]:
    """The paper's requests, each for this step alone."""
    names, ports_of, requests = fleet.network.households, fleet.network.ports_of, {}
    transfer_kw = dispatch.transfer_kw.round(DIGITS).tolist()
    kvar = (dispatch.battery_kvar @ fleet.battery_ports).round(DIGITS).tolist()
    powers_kw = dispatch.battery_kw.round(DIGITS).tolist()
    for home, power_kw in zip(fleet.battery_homes, powers_kw, strict=True):
        ports = ports_of[names[home]]
        requests[names[home]] = Request(
            battery_kw=power_kw,
            shift_kw=tuple(transfer_kw[ports]) if any(transfer_kw[ports]) else None,
            battery_kvar=tuple(kvar[ports]) if any(kvar[ports]) else None,
        )
    for home, cut_kw in zip(fleet.pv_homes, dispatch.curtailed_kw.tolist(), strict=True):
        if cut_kw > 10**-DIGITS:
            name, limit_kw = names[home], max(0.0, round(states[home].pv_kw - cut_kw, DIGITS))
            requests[name] = replace(requests.get(name, NO_REQUEST), pv_limit_kw=limit_kw)
    return requests


def as_plan(fleet: Fleet, situation: Situation, dispatch: Dispatch, snapshot: Snapshot) -> Plan:
    """The homes' offers go with their own policies, so they are worked out again."""
    homes, battery_kw = fleet.battery_homes, dispatch.battery_kw
    chosen_kw = battery_kw @ fleet.battery_ports + dispatch.curtailed_kw @ fleet.pv_ports
    power_kva = (situation.base_kva + chosen_kw) * snapshot.heard
    export_kw = -np.bincount(fleet.network.port_household, power_kva.real)
    leg = fleet.battery_ports.max(axis=1, initial=0) * situation.available * fleet.can_transfer
    low_kw, high_kw, cut_kw, charge_kw, discharge_kw = np.zeros((5, len(export_kw)))
    # A transfer must not push out the reactive power that the dispatch counts on.
    rating_kw = np.sqrt((fleet.battery_kw**2 - dispatch.battery_kvar**2).clip(0))
    low_kw[homes] = leg * (leg < 1) * np.minimum(-rating_kw - battery_kw, 0)
    high_kw[homes] = leg * (leg < 1) * np.maximum(rating_kw - battery_kw, 0)
    cut_kw[fleet.pv_homes] = export_kw[fleet.pv_homes].clip(0, situation.curtailable_kw)
    highest_kw = np.minimum(situation.highest_kw, rating_kw)
    charge_kw[homes] = np.minimum(highest_kw - battery_kw, export_kw[homes]).clip(0)
    discharge_kw[homes] = (battery_kw - np.maximum(situation.lowest_kw, -rating_kw)).clip(0)
    offers = Offers(low_kw, high_kw, snapshot.offers.pv_kvar, cut_kw, charge_kw, discharge_kw)
    support_kva = dispatch.transfer_kw + 1j * dispatch.battery_kvar @ fleet.battery_ports
    return Plan(Draw(power_kva, offers), support_kva)


def with_standing(
    own: Mapping[str, Request], standing: Mapping[str, Request]
) -> dict[str, Request]:
    """The standing requests have the dispatch's phase transfers in them already."""
    requests = {**own, **standing}
    for name in own.keys() & standing.keys():
        each = own[name]
        requests[name] = replace(
            standing[name],
            battery_kw=each.battery_kw,
            battery_kvar=each.battery_kvar,
            pv_limit_kw=each.pv_limit_kw,
        )
    return requests


def holding_grid_power(request: Request, state: State) -> Request:
    """For a slow link: the battery's power would be stale, but the meter's stays what was meant."""
    low_kw = -math.inf if request.grid_min_kw is None else request.grid_min_kw
    high_kw = math.inf if request.grid_max_kw is None else request.grid_max_kw
    meant_kw = round(state.load_kw - state.pv_kw + (request.battery_kw or 0.0), DIGITS)
    grid_kw = clip(meant_kw, low_kw, high_kw)
    return replace(request, grid_min_kw=grid_kw, grid_max_kw=grid_kw)
