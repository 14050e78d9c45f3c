"""The cheapest schedule for a list of devices.

One device is planned exactly by dynamic programming. For several, a linear programme shares out
what they compete for, and then each is planned exactly beside the others. That is the optimum if
the site is convex. If not, it is improved from guesses until none of them helps.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from feederflex_agents.planner.devices import Device
from feederflex_agents.planner.peak import search_peaks
from feederflex_agents.planner.relaxation import Relaxed, relaxed
from feederflex_agents.planner.response import (
    Schedule,
    best_response_kw,
    joint_response_kw,
    judged,
)
from feederflex_agents.planner.site import Site

# Budgets are in intervals planned, so that a long horizon gets fewer trials.
_PEAK_BUDGET, _SWITCHING_BUDGET, _REVERSAL_BUDGET = 20_000, 1_500, 600
_MOST_ROUNDS = 6
_WORTH_REVERSING = 0.12  # by which selling must beat buying, as a share of the top selling price
_BETTER, _PROMISING = 1e-4, 0.15  # of the price scale
_OFF_KW = 1e-4


def cheapest_schedule(site: Site, devices: Sequence[Device]) -> Schedule:
    """A device that cannot run gently is switched on or off by depth-first branch and bound."""
    best, trials = None, _SWITCHING_BUDGET // len(site.hours)
    open_nodes = [(_continuous(site, devices), devices)]
    while open_nodes and (best is None or trials > 0):
        schedule, bounded = open_nodes.pop()
        if best and schedule.merit > best.merit - _BETTER * site.price_scale:
            continue
        if branches := _branches(site, bounded, schedule, hurried=trials <= 0):
            nodes = [(_continuous(site, each), each) for each in branches]
            open_nodes += sorted(nodes, key=lambda node: -node[0].merit)
            trials -= len(nodes)
        else:
            best = schedule
            open_nodes.sort(key=lambda node: -node[0].merit)
    assert best is not None  # switching off is always possible
    return best


def _branches(
    site: Site, devices: Sequence[Device], schedule: Schedule, hurried: bool
) -> list[Sequence[Device]]:
    """The devices with one switched off, and on, where it runs too gently. Empty if none does.

    In a hurry, each stretch between two emptyings of its store has such an interval switched.
    """
    for k, (device, power_kw) in enumerate(zip(devices, schedule.powers_kw, strict=True)):
        gentle = np.flatnonzero((power_kw > _OFF_KW) & (power_kw < device.least_kw - _OFF_KW))
        if not gentle.size:
            continue
        stretches = np.cumsum(device.retention == 0)[gentle]
        switched = np.zeros(power_kw.shape, dtype=bool)
        switched[gentle[np.unique(stretches, return_index=True)[1] if hurried else 0]] = True
        options = [replace(device, high_kw=np.where(switched, 0, device.high_kw))]
        on_kw = np.where(switched, device.least_kw, device.low_kw)
        if (device.stored_kwh(on_kw, site.hours) <= device.ceiling_kwh + 1e-9).all():
            options.append(replace(device, low_kw=on_kw))
        return [[*devices[:k], each, *devices[k + 1 :]] for each in options]
    return []


def _continuous(site: Site, devices: Sequence[Device]) -> Schedule:
    return _alone(site, devices) if len(devices) == 1 else _together(site, devices)


def _alone(site: Site, devices: Sequence[Device]) -> Schedule:
    limits = site.connection
    tried: list[Schedule] = []

    def cost_at(peak_kw: float) -> float:
        power_kw = best_response_kw(site, devices, [0 * site.hours], 0, peak_kw)
        schedule = judged(site, devices, [power_kw], peak_kw)
        tried[:] = [min([schedule, *tried], key=lambda each: each.merit)]
        # What the dynamic programme minimised, plus the charge for the peak that it aimed at.
        over_peak = site.cost(schedule.grid_kw, peak_kw) - site.cost(schedule.grid_kw, math.inf)
        charged = limits.peak_charge(peak_kw) - limits.peak_charge(schedule.grid_kw.max())
        return float(schedule.merit + over_peak.sum() + charged)

    top_kw = float((site.net_kw + site.pv_kw + devices[0].high_kw).max())
    if limits.peak_price and top_kw > limits.peak_so_far_kw:
        budget = 0 if site.convex else _PEAK_BUDGET // len(site.hours)
        search_peaks(cost_at, (limits.peak_so_far_kw, top_kw), limits.peak_price, budget)
    else:
        cost_at(max(top_kw, limits.peak_so_far_kw))
    return tried[0]


def _together(site: Site, devices: Sequence[Device]) -> Schedule:
    shared = relaxed(site, devices)
    best = _settled(site, devices, shared)
    if site.convex:
        return best
    seen: set[bytes] = set()
    margin = _PROMISING * site.price_scale
    # Switching a charger on and off repeats all this many times.
    thorough = not any(each.least_kw.any() for each in devices)
    for _ in range(_MOST_ROUNDS):
        before = best.merit
        reversals = _reversals(site, best) if thorough else ()
        for guess in chain(_guesses(site, devices, best, shared), reversals):
            if (directions := _directions(site, guess)) in seen:
                continue
            seen.add(directions)
            trial = relaxed(site, devices, guess)
            if judged(site, devices, trial.powers_kw, trial.peak_kw).merit > best.merit + margin:
                continue
            if (schedule := _settled(site, devices, trial)).merit < best.merit:
                best, shared = schedule, trial
        if best.merit > before - _BETTER * site.price_scale:
            break
    return best


def _guesses(
    site: Site, devices: Sequence[Device], best: Schedule, shared: Relaxed
) -> Iterator[Schedule]:
    """The best so far, and joint moves from it."""
    yield best
    for k in range(1, len(devices)):
        powers_kw = joint_response_kw(
            site, devices, best.powers_kw, (0, k), shared.worths[k], shared.peak_kw
        )
        yield judged(site, devices, powers_kw, shared.peak_kw)


def _reversals(site: Site, best: Schedule) -> Iterator[Schedule]:
    """The best so far, with the grid's direction reversed where selling pays well over buying.

    That is done in single intervals, and in close pairs that go opposite ways at like prices.
    """
    spread, importing = (site.hours * (site.sell - site.buy))[:, 0], best.grid_kw[:, 0] > 0
    least = _WORTH_REVERSING * np.abs(site.hours * site.sell).max()
    chosen = [
        t for t in np.argsort(-spread)[: _REVERSAL_BUDGET // len(spread)] if spread[t] > least
    ]
    pairs = [
        [s, t] for s in chosen for t in chosen if 0 < t - s <= 3 and importing[s] != importing[t]
    ]
    pairs.sort(key=lambda pair: np.ptp(spread[pair]))
    for reversed_at in [[t] for t in chosen] + pairs[: len(chosen) // 3]:
        grid_kw = best.grid_kw.copy()
        grid_kw[reversed_at, 0] = np.where(importing[reversed_at], -1, 1)
        yield best._replace(grid_kw=grid_kw)


def _settled(site: Site, devices: Sequence[Device], shared: Relaxed) -> Schedule:
    """Each device's exact answer in turn, which also settles ties. The first has the last word."""
    powers_kw = list(shared.powers_kw)
    for k in reversed(range(len(devices))):
        powers_kw[k] = best_response_kw(site, devices, powers_kw, k, shared.peak_kw)
    return judged(site, devices, powers_kw, shared.peak_kw)


def _directions(site: Site, guess: Schedule) -> bytes:
    """All that the linear programme takes from a guess."""
    stores = [(power_kw < -_OFF_KW) & site.wasting_pays for power_kw in guess.powers_kw]
    return np.array([(guess.grid_kw > 0) & (site.sell > site.buy), *stores]).tobytes()
