"""One device's cheapest powers beside the others', by the dynamic programme of `recursion`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from feederflex_agents.planner.devices import Device
from feederflex_agents.planner.piecewise import Piecewise
from feederflex_agents.planner.recursion import cheapest_store_gains_kwh
from feederflex_agents.planner.site import Site
from feederflex_physics.arrays import Floats

_DISTINCT_KWH = 1e-7


class Schedule(NamedTuple):
    """`merit` is all that is minimised: with the end value, and the prices of what is missed."""

    merit: float
    powers_kw: list[Floats]
    grid_kw: Floats


def judged(
    site: Site, devices: Sequence[Device], powers_kw: list[Floats], aim_kw: float
) -> Schedule:
    """`aim_kw` is the peak up to which PV is curtailed in order to be paid for importing."""
    grid_kw = site.grid_kw(*_totals_kw(devices, powers_kw), aim_kw)
    merit = site.cost(grid_kw, np.inf).sum() + site.connection.peak_charge(grid_kw.max())
    for device, power_kw in zip(devices, powers_kw, strict=True):
        stored_kwh = device.stored_kwh(power_kw, site.hours)
        missing_kwh = np.maximum(device.wanted_kwh - stored_kwh, 0).sum()
        merit += site.shortfall_price(device.priority) * missing_kwh
        merit += (site.hours * device.hourly_wear(power_kw)).sum()
        merit -= device.end_value * stored_kwh[-1, 0]
    return Schedule(float(merit), powers_kw, grid_kw)


def best_response_kw(
    site: Site, devices: Sequence[Device], powers_kw: Sequence[Floats], k: int, peak_kw: float
) -> Floats:
    """Device `k`'s exact optimum, while the others keep their powers."""
    device = devices[k]
    others_kw, inverter_kw = _totals_kw(devices, powers_kw, without=(k,))

    def options(own_kw: Floats) -> list[Floats]:
        through_kw = inverter_kw + own_kw * device.shares_inverter
        grids_kw = site.grid_options_kw(others_kw + own_kw, through_kw, peak_kw)
        return [site.cost(grid_kw, peak_kw) for grid_kw in grids_kw]

    choices_kw = np.sort(site.corners_kw(device, others_kw, inverter_kw, peak_kw))
    costs = options(choices_kw)
    if len(costs) > 1:
        crossings_kw = _crossings(choices_kw, costs[0] - costs[1])
        choices_kw = np.sort(np.hstack([choices_kw, crossings_kw]))
        costs = options(choices_kw)
    # Ties go to self-consumption, or for what only draws, to being ready early.
    natural_kw = -site.net_kw - others_kw if device.low_kw.min() < 0 else device.high_kw
    return _cheapest_kw(site, device, choices_kw, np.min(costs, axis=0), natural_kw)


def joint_response_kw(
    site: Site,
    devices: Sequence[Device],
    powers_kw: Sequence[Floats],
    pair: tuple[int, int],
    worth: Floats,
    peak_kw: float,
) -> list[Floats]:
    """A guess at moves that neither of two devices would make alone.

    The second is freed of its store, and earns `worth` for each kWh that it gains. The first is
    planned knowing that. The result shows when to import and export, but may not be feasible.
    """
    first, second = (devices[k] for k in pair)
    rest_kw, inverter_kw = _totals_kw(devices, powers_kw, without=pair)
    cap_kw = min(peak_kw, site.connection.import_limit_kw)

    def answers(own_kw: Floats) -> tuple[Floats, Floats]:
        uncut_kw = site.net_kw + rest_kw + own_kw
        levels_kw = np.array([-np.inf, 0, cap_kw, np.inf])[:, None, None]
        other_kw = np.clip(levels_kw - uncut_kw, second.low_kw, second.high_kw)
        through_kw = own_kw * first.shares_inverter + other_kw * second.shares_inverter
        grid_kw = site.grid_kw(rest_kw + own_kw + other_kw, inverter_kw + through_kw, peak_kw)
        own = second.hourly_wear(other_kw) - worth * second.gain_kw(other_kw)
        return other_kw, site.cost(grid_kw, peak_kw) + site.hours * own

    ends_kw = (second.low_kw, second.high_kw)
    corners = [site.corners_kw(first, rest_kw + kw, inverter_kw, peak_kw) for kw in ends_kw]
    choices_kw = np.sort(np.hstack(corners))
    costs = answers(choices_kw)[1].min(axis=0)
    own_kw = _cheapest_kw(site, first, choices_kw, costs, powers_kw[pair[0]])
    other_kw, costs = answers(own_kw)
    guess_kw = list(powers_kw)
    guess_kw[pair[0]] = own_kw
    guess_kw[pair[1]] = np.take_along_axis(other_kw, costs.argmin(axis=0)[None], axis=0)[0]
    return guess_kw


def _totals_kw(
    devices: Sequence[Device], powers_kw: Sequence[Floats], without: Sequence[int] = ()
) -> tuple[Floats, Floats]:
    """The devices' power, and the part of it that passes through the PV's inverter."""
    total_kw = inverter_kw = np.zeros_like(powers_kw[0])
    for k, (device, power_kw) in enumerate(zip(devices, powers_kw, strict=True)):
        if k not in without:
            total_kw = total_kw + power_kw
            inverter_kw = inverter_kw + power_kw * device.shares_inverter
    return total_kw, inverter_kw


def _crossings(xs: Floats, ys: Floats) -> Floats:
    """Where each straight piece passes through zero, or else its left end."""
    left, right = ys[:, :-1], ys[:, 1:]
    share = np.divide(left, left - right, out=np.zeros_like(left), where=left * right < 0)
    return np.asarray(xs[:, :-1] + share * np.diff(xs))


def _cheapest_kw(
    site: Site, device: Device, choices_kw: Floats, costs: Floats, natural_kw: Floats
) -> Floats:
    costs = (costs + site.hours * device.hourly_wear(choices_kw))[:, ::-1]
    drained_kwh = -(site.hours * device.gain_kw(choices_kw))[:, ::-1]
    distinct = np.diff(drained_kwh, prepend=-np.inf) > _DISTINCT_KWH
    xs, ys = drained_kwh[distinct].tolist(), costs[distinct].tolist()
    ends = distinct.sum(axis=1).cumsum().tolist()
    pieces = [Piecewise(xs[a:b], ys[a:b]) for a, b in zip([0, *ends], ends, strict=False)]
    natural_kwh = (site.hours * device.gain_kw(natural_kw))[:, 0].tolist()
    price = site.shortfall_price(device.priority)
    gains_kwh = cheapest_store_gains_kwh(device, pieces, natural_kwh, price)
    return device.power_for_kw(np.array(gains_kwh)[:, None] / site.hours)
