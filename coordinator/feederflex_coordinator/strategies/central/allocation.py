"""What the scheduler hands down to the real-time controller, and what that means for one step."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from feederflex_coordinator.state.battery_watch import BatteryWatch
from feederflex_coordinator.state.fleet import Fleet
from feederflex_coordinator.state.outlook import Outlook
from feederflex_coordinator.strategies.central.realtime import Allocation
from feederflex_coordinator.strategies.central.scheduler import Schedule
from feederflex_physics.arrays import Floats

_NOTHING_KW = 1e-3


@dataclass(frozen=True)
class ScheduledHour:
    """The schedule's first hour, `(batteries,)`. `grid_kw` is at each battery's home.

    At one flat price charging gains nothing, so it is left until the network needs it.
    """

    energy_min_kwh: Floats
    energy_max_kwh: Floats
    battery_kw: Floats
    grid_kw: Floats
    hold_charge: bool

    @classmethod
    def first_of(
        cls, schedule: Schedule, outlook: Outlook, fleet: Fleet, start_kwh: Floats
    ) -> Self:
        end_kwh, battery_kw = schedule.energy_kwh[0], schedule.battery_kw[0]
        return cls(
            np.minimum(start_kwh, end_kwh),
            np.maximum(start_kwh, end_kwh),
            battery_kw,
            outlook.net_load_kw[0, fleet.battery_homes] + battery_kw,
            hold_charge=bool(np.ptp([outlook.buy_price, outlook.sell_price]) > 1e-9),
        )

    def allocate(
        self, watches: Sequence[BatteryWatch], net_load_kw: Floats, hours: float, each_home: bool
    ) -> Allocation:
        """A battery that is already outside its energy bounds may not go further out."""
        bounds = zip(
            watches, self.energy_min_kwh.tolist(), self.energy_max_kwh.tolist(), strict=True
        )
        ranges_kw = [watch.range_within_kw(low, high, hours) for watch, low, high in bounds]
        low_kw, high_kw = np.array(ranges_kw).T
        if not each_home:
            total_kw = np.clip(self.battery_kw.sum(), low_kw.sum(), high_kw.sum())
            return Allocation(low_kw, high_kw, np.array([total_kw]), self.hold_charge)
        # A bill depends on the home's own meter. So hold its planned grid power, but trade no more
        # with the grid than was planned.
        bought_kw = np.maximum(np.minimum(self.battery_kw, self.grid_kw), 0)
        sold_kw = np.maximum(np.minimum(-self.battery_kw, -self.grid_kw), 0)
        least_kw, most_kw = (
            np.minimum(-net_load_kw, 0) - sold_kw,
            np.maximum(-net_load_kw, 0) + bought_kw,
        )
        target_kw = np.clip(self.grid_kw - net_load_kw, least_kw, most_kw)
        # With less sun than was forecast, the planned charge comes before the planned export.
        stored_kw = np.minimum(self.battery_kw, -net_load_kw)
        target_kw = np.where(stored_kw > 0, np.maximum(target_kw, stored_kw), target_kw)
        # A home that was to buy nothing has its load covered, however that falls in the hour.
        low_kw = np.where(self.grid_kw < _NOTHING_KW, np.minimum(low_kw, target_kw), low_kw)
        return Allocation(low_kw, high_kw, np.clip(target_kw, low_kw, high_kw), self.hold_charge)
