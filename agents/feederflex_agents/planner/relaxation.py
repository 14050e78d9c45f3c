"""All of a home's devices in one linear programme, which is exact if the site is convex.

Otherwise it takes from a guess which way the grid and the stores go, in the intervals where that
is a choice, and finds the best plan that agrees.
"""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from feederflex_agents.planner.devices import Device
from feederflex_agents.planner.interior_point import minimise
from feederflex_agents.planner.response import Schedule
from feederflex_agents.planner.site import Site
from feederflex_physics.arrays import Floats

_WEAR_SLOPES = np.array([-1.0, 0.0, 0.0, 1.0])  # between a device's corners
_IDLE_KW = 1e-6


class Relaxed(NamedTuple):
    """`worths` is what a further kWh in each device's store would save, in each interval."""

    powers_kw: list[Floats]
    worths: list[Floats]
    peak_kw: float


class _Programme:
    """Quantities with convex piecewise-linear costs, in named rows that each sum to zero."""

    def __init__(self, rows: Sequence[Hashable], steps: int, width: int) -> None:
        self.rows = {name: k for k, name in enumerate(rows)}
        self._own, self._onward = np.zeros((2, steps, len(rows), width))
        self._target, self._cost = np.zeros((steps, len(rows))), np.zeros((steps, width))
        self._widths, self._used = np.zeros((steps, width)), 0

    def constant(self, row: Hashable, value: Floats) -> None:
        if row in self.rows:
            self._target[:, self.rows[row]] -= value[:, 0]

    def quantity(
        self, corners: Floats, slopes: Floats | float, rows: Mapping[Hashable, float]
    ) -> slice:
        """One variable for each piece between the corners, in the rows with these factors."""
        widths = corners[:, 1:] - corners[:, :-1]
        pieces = slice(self._used, self._used + widths.shape[1])
        self._used, self._widths[:, pieces] = pieces.stop, widths
        self._cost[:, pieces] = slopes * widths
        for row, factor in rows.items():
            self.enter(pieces, row, factor)
            self.constant(row, factor * corners[:, :1])
        return pieces

    def enter(self, pieces: slice, row: Hashable, factor: Floats | float) -> None:
        if row in self.rows:
            self._own[:, self.rows[row], pieces] = factor * self._widths[:, pieces]

    def carry(
        self, pieces: slice, row: Hashable, kept: Floats, lowest: Floats, start: float
    ) -> None:
        """Adds to each interval's row a share of the quantity in the interval before."""
        self._onward[:-1, self.rows[row], pieces] = kept[1:] * self._widths[:-1, pieces]
        self.constant(row, kept * np.vstack([[start], lowest[:-1]]))

    def solve(self, scale: float) -> tuple[Floats, Floats]:
        """How much of each piece is used, and the rows' multipliers."""
        live = self._widths.any(axis=0)
        own, onward, cost = self._own[:, :, live], self._onward[:, :, live], self._cost[:, live]
        shares, multipliers = minimise(own, onward, self._target, cost / scale)
        amounts = self._widths.copy()
        amounts[:, live] *= shares
        return amounts, scale * multipliers


def relaxed(site: Site, devices: Sequence[Device], guess: Schedule | None = None) -> Relaxed:
    limits = site.connection
    rows: list[Hashable] = [*range(len(devices)), "balance"]
    rows += ["inverter"] if math.isfinite(limits.shared_ac_kw) else []
    rows += ["peak", "under peak"] if limits.peak_price else []
    programme = _Programme(rows, len(site.hours), 6 * len(devices) + 9)
    corners = [each.corners_kw() for each in devices]
    if guess:
        corners = [_one_way(site, *each) for each in zip(corners, guess.powers_kw, strict=True)]
    powers = [_add_device(programme, site, k, each, corners[k]) for k, each in enumerate(devices)]
    # The margin leaves the solver an interior.
    low_kw = site.net_kw + sum(each[:, :1] for each in corners) - 1
    high_kw = site.net_kw + site.pv_kw + sum(each[:, -1:] for each in corners) + 1
    _add_grid(programme, site, low_kw, high_kw, guess)
    _add_pv(programme, site)
    peak = _add_peak(programme, site, low_kw, high_kw) if limits.peak_price else None
    amounts, multipliers = programme.solve(site.price_scale)
    return Relaxed(
        [
            c[:, :1] + amounts[:, p].sum(1, keepdims=True)
            for c, p in zip(corners, powers, strict=True)
        ],
        [-multipliers[:, k, None] for k in range(len(devices))],
        limits.peak_so_far_kw + amounts[-1, peak].sum() if peak else math.inf,
    )


def _one_way(site: Site, corners_kw: Floats, guess_kw: Floats) -> Floats:
    """Keeps a store from charging and discharging at once, where that would pay."""
    discharging = (guess_kw < -_IDLE_KW) & (corners_kw[:, :1] < 0)
    one_way_kw = np.where(discharging, np.minimum(corners_kw, 0), np.maximum(corners_kw, 0))
    return np.where(site.wasting_pays, one_way_kw, corners_kw)


def _add_device(
    programme: _Programme, site: Site, row: int, device: Device, corners_kw: Floats
) -> slice:
    wear = site.hours * device.wear_cost * _WEAR_SLOPES
    power = programme.quantity(corners_kw, wear, {"balance": 1, "inverter": device.shares_inverter})
    gains = np.hstack([device.discharge_gain] * 2 + [device.charge_gain] * 2)
    programme.enter(power, row, site.hours * gains)
    programme.constant(row, site.hours * device.gain_kw(corners_kw[:, :1]))

    floor_kwh, ceiling_kwh = device.floor_kwh, device.ceiling_kwh
    levels_kwh = np.hstack([floor_kwh, device.wanted_kwh.clip(floor_kwh, ceiling_kwh), ceiling_kwh])
    slopes = np.tile([-site.shortfall_price(device.priority), 0], (len(floor_kwh), 1))
    slopes[-1] -= device.end_value
    stored = programme.quantity(levels_kwh, slopes, {row: -1})
    programme.carry(stored, row, device.retention, floor_kwh, device.start_kwh)
    return power


def _add_grid(
    programme: _Programme, site: Site, low_kw: Floats, high_kw: Floats, guess: Schedule | None
) -> None:
    limits, buy, sell = site.connection, site.buy, site.sell
    # Where selling pays more, the bill is the lesser of two lines, and the guess picks one.
    line = np.where(guess.grid_kw > 0, buy, sell) if guess else (buy + sell) / 2
    buy, sell = np.where(sell > buy, line, buy), np.where(sell > buy, line, sell)
    levels_kw = np.array([-np.inf, -limits.export_limit_kw, 0, limits.import_limit_kw, np.inf])
    slopes = np.hstack([sell - site.over_limit_price, sell, buy, buy + site.over_limit_price])
    rows: dict[Hashable, float] = {"balance": -1, "under peak": 1}
    programme.quantity(levels_kw.clip(low_kw, high_kw), site.hours * slopes, rows)
    programme.constant("balance", site.net_kw)


def _add_pv(programme: _Programme, site: Site) -> None:
    # Without the owner's leave, curtailing serves the limits alone, and must earn nothing.
    earned = np.maximum(-np.minimum(site.buy, site.sell), 0) * (not site.curtailment)
    cut_kw = site.pv_kw * np.array([0, 1])
    programme.quantity(cut_kw, site.hours * earned, {"balance": 1, "inverter": 1})
    if "inverter" in programme.rows:
        output_kw = np.ones_like(site.hours) * site.connection.shared_ac_kw * np.array([-1, 1])
        programme.quantity(output_kw, 0.0, {"inverter": 1})
        programme.constant("inverter", -site.pv_kw)


def _add_peak(programme: _Programme, site: Site, low_kw: Floats, high_kw: Floats) -> slice:
    """The highest import so far is a store that can only rise, at the peak's price."""
    so_far_kw, ones = site.connection.peak_so_far_kw, np.ones_like(site.hours)
    top_kw, span = max(high_kw.max(), so_far_kw + 1), ones * np.array([0, 1])
    range_kw = span * (top_kw - so_far_kw)
    peak = programme.quantity(so_far_kw + range_kw, 0.0, {"peak": -1, "under peak": -1})
    programme.carry(peak, "peak", ones, so_far_kw * ones, so_far_kw)
    programme.quantity(range_kw, site.connection.peak_price, {"peak": 1})
    programme.quantity(span * (top_kw - low_kw), 0.0, {"under peak": 1})
    return peak
