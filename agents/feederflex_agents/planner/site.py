"""What a home's devices share: its load, PV and prices, its connection, and a hybrid inverter.

Limits are soft, at prices so high that they give way only if they cannot be held.
Arrays are `(intervals, 1)` or `(intervals, choices)`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from feederflex_agents.planner.devices import Device
from feederflex_agents.planner.problem import Interval
from feederflex_physics.arrays import Booleans, Floats

# Each priority outbids the one below by this factor, which covers the losses between two stores.
_OUTBID = 3.0


@dataclass(frozen=True)
class Connection:
    """`peak_price` is per kW by which the highest import exceeds `peak_so_far_kw`.

    `shared_ac_kw` is the rating of an inverter that PV and battery share, in either direction.
    """

    import_limit_kw: float = math.inf
    export_limit_kw: float = math.inf
    shared_ac_kw: float = math.inf
    peak_price: float = 0.0
    peak_so_far_kw: float = 0.0

    def peak_charge(self, peak_kw: float) -> float:
        return self.peak_price * max(0.0, peak_kw - self.peak_so_far_kw)


class Site:
    def __init__(
        self,
        intervals: Sequence[Interval],
        connection: Connection,
        curtailment: bool,
        devices: Sequence[Device],
    ) -> None:
        columns = np.array([each[:5] for each in intervals], dtype=float).T[:, :, None]
        self.hours, load_kw, self.pv_kw, self.buy, self.sell = columns
        self.net_kw = load_kw - self.pv_kw
        self.connection, self.curtailment = connection, curtailment
        # Twice the charge on any one interval's excess: raising the peak is always cheaper.
        self._over_peak_price = 2 * connection.peak_price / self.hours
        dearest = np.abs(columns[3:]).max() + connection.peak_price / self.hours.min()
        dearest += sum(2 * each.wear_cost + abs(each.end_value) for each in devices)
        loss = max((each.discharge_gain / each.charge_gain).max() for each in devices)
        self.price_scale = float(dearest * loss) or 1.0
        self.over_limit_price = self.shortfall_price(max(each.priority for each in devices) + 1)

    def shortfall_price(self, priority: int) -> float:
        return self.price_scale * _OUTBID ** (priority + 1)

    @property
    def wasting_pays(self) -> Booleans:
        """Where it pays to waste energy, which makes a store's losses a gain."""
        return np.asarray((self.buy < 0) | ((self.sell < 0) & (not self.curtailment)))

    @property
    def convex(self) -> bool:
        return not (self.wasting_pays.any() or (self.sell > self.buy).any())

    def bill(self, grid_kw: Floats) -> Floats:
        return np.asarray(self.hours * grid_kw * np.where(grid_kw > 0, self.buy, self.sell))

    def cost(self, grid_kw: Floats, peak_kw: float) -> Floats:
        """The bill, and the prices of passing a limit or the peak that is aimed at."""
        limits = self.connection
        over_kw = np.maximum(grid_kw - limits.import_limit_kw, -grid_kw - limits.export_limit_kw)
        hourly = self.over_limit_price * np.maximum(over_kw, 0)
        hourly += self._over_peak_price * np.maximum(grid_kw - peak_kw, 0)
        return np.asarray(self.bill(grid_kw) + self.hours * hourly)

    def grid_options_kw(
        self, flexible_kw: Floats, inverter_kw: Floats, peak_kw: float
    ) -> list[Floats]:
        """The grid power with the best curtailment, or two of which one is the best.

        `inverter_kw` is the part of the devices' power that passes through the PV's inverter.
        Without the owner's leave, only what a limit forces is curtailed.
        """
        limits, uncut_kw = self.connection, self.net_kw + flexible_kw
        least_kw, most_kw = self._cut_range_kw(inverter_kw)
        high_kw = uncut_kw + most_kw
        low_kw = np.minimum(np.maximum(uncut_kw + least_kw, -limits.export_limit_kw), high_kw)
        if not self.curtailment:
            return [low_kw]
        aims_kw = [np.where(self.sell < 0, 0.0, -np.inf)]
        if (self.buy < 0).any():
            paid_kw = np.where(self.buy + self._over_peak_price > 0, peak_kw, np.inf)
            aims_kw.append(np.where(self.buy < 0, np.minimum(paid_kw, limits.import_limit_kw), 0))
        return [np.minimum(np.maximum(aim_kw, low_kw), high_kw) for aim_kw in aims_kw]

    def grid_kw(self, flexible_kw: Floats, inverter_kw: Floats, peak_kw: float) -> Floats:
        first, *others = self.grid_options_kw(flexible_kw, inverter_kw, peak_kw)
        for other in others:
            first = np.where(self.cost(other, peak_kw) < self.cost(first, peak_kw), other, first)
        return first

    def corners_kw(
        self, device: Device, others_kw: Floats, inverter_kw: Floats, peak_kw: float
    ) -> Floats:
        """The device's powers between which the cost of each grid option is linear, unsorted."""
        limits = self.connection
        levels_kw = [0.0, -limits.export_limit_kw, limits.import_limit_kw, peak_kw]
        uncut_kw = np.array([kw for kw in levels_kw if math.isfinite(kw)]) - self.net_kw - others_kw
        if device.shares_inverter:
            clipped_kw = np.hstack(
                [self.pv_kw - limits.shared_ac_kw, 0 * self.pv_kw + limits.shared_ac_kw]
            )
            corners = [uncut_kw, uncut_kw - self.pv_kw, clipped_kw - inverter_kw]
        else:
            corners = [uncut_kw - cut_kw for cut_kw in self._cut_range_kw(inverter_kw)]
        corners_kw = np.hstack([*corners, device.corners_kw()])
        return np.asarray(corners_kw.clip(device.low_kw, device.high_kw))

    def _cut_range_kw(self, inverter_kw: Floats) -> tuple[Floats, Floats]:
        rating_kw, output_kw = self.connection.shared_ac_kw, self.pv_kw - inverter_kw
        return np.maximum(output_kw - rating_kw, 0), np.minimum(output_kw + rating_kw, self.pv_kw)
