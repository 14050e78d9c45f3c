"""What the coordinator believes about one battery, from what its home reports."""

import math

from feederflex_physics.battery import Battery
from feederflex_physics.kibam import KibamObserver
from feederflex_physics.wall_clock import HOUR_S
from feederflex_protocols.messages import State

# A battery that falls this share of its rating short of a command is taken to be at its limit.
_SHORT = 0.005
_NEARLY_FULL = 0.85
_SMALL_STEP = 0.01  # of the capacity
_NO_ROOM_KWH = 1e-3


class BatteryWatch:
    """Observes the wells, and notices when the real battery takes less than its model would."""

    def __init__(self, battery: Battery) -> None:
        self._battery, self._losses = battery, battery.losses()
        self._observer = KibamObserver(battery.kibam, battery.kibam.at_rest(0.0))
        self._seen_s = -math.inf
        self._most_charge_kw = math.inf
        self.commanded_kw = 0.0

    @property
    def energy_kwh(self) -> float:
        return self._observer.wells.energy_kwh

    def observe(self, now_s: float, state: State) -> None:
        battery, hours, self._seen_s = self._battery, (now_s - self._seen_s) / HOUR_S, now_s
        if hours > 1:  # what it did in between is unknown
            self._observer.wells = battery.kibam.at_rest(state.soc * battery.capacity_kwh)
            return
        power_kw = min(max(state.battery_kw, -battery.power_kw), battery.power_kw)
        self._observer.update(
            self._losses.cell_kw(power_kw), hours, state.soc * battery.capacity_kwh
        )
        # Charging only tapers as a battery fills, so the cap holds until it discharges. A lost
        # command also leaves it short, so only a battery that is nearly full is capped.
        if power_kw < 0:
            self._most_charge_kw = math.inf
        elif (
            self.commanded_kw - power_kw > _SHORT * battery.power_kw
            and state.soc > _NEARLY_FULL * battery.soc_max
        ):
            self._most_charge_kw = power_kw

    def power_range_kw(self, hours: float) -> tuple[float, float]:
        """The AC power that it can hold for `hours`."""
        low_kw, high_kw = map(self._ac_kw, self._battery.cell_range_kw(self._observer.wells, hours))
        return low_kw, min(high_kw, self._most_charge_kw)

    def range_within_kw(self, low_kwh: float, high_kwh: float, hours: float) -> tuple[float, float]:
        """The AC power that keeps it within energy bounds, or from going further outside them.

        Where a step moves very little energy, any room at all allows full power. Trickling the
        last of it would cost more in the converter's idle loss than the overshoot does.
        """
        battery = self._battery
        down_kwh, up_kwh = max(self.energy_kwh - low_kwh, 0.0), max(high_kwh - self.energy_kwh, 0.0)
        if battery.power_kw * hours <= _SMALL_STEP * battery.capacity_kwh:
            return -battery.power_kw * (down_kwh > _NO_ROOM_KWH), battery.power_kw * (
                up_kwh > _NO_ROOM_KWH
            )
        return self._ac_kw(-down_kwh / hours), self._ac_kw(up_kwh / hours)

    def _ac_kw(self, cell_kw: float) -> float:
        rating_kw = self._battery.power_kw
        return min(max(self._losses.ac_kw(cell_kw), -rating_kw), rating_kw)
