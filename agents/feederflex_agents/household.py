"""All that an agent knows about its own home."""

import math
from dataclasses import dataclass, field
from typing import Any, Literal

from feederflex_agents.device import Measurement, Setpoint
from feederflex_agents.planner.problem import Preferences, lowest_power_kw
from feederflex_physics.converter import clip
from feederflex_physics.installation import Installation
from feederflex_physics.tariff import Tariff
from feederflex_physics.wall_clock import HOUR_S, Window

ForecastName = Literal["persistence", "hourly-mean", "perfect"]
# This far above the lower voltage limit, a battery's recovery stops, and has its full pace.
_RECOVERY_BAND_PU = 0.005, 0.025


@dataclass(frozen=True)
class Household:
    """Times of day are in the tariff's zone. Plans run from one day start to the next.

    `pv_sigma` is the standard error of the PV forecast, as a share of it. `options` is the mode's
    own table of the scenario. `voltage_min_pu` is the network's lower limit.
    """

    name: str
    installation: Installation
    tariff: Tariff
    step_s: float
    preferences: Preferences = field(default_factory=Preferences)
    forecast: ForecastName = "persistence"
    day_start_minute: int = 0
    critical_period: Window = field(default_factory=lambda: Window.parse("11:00-15:00"))
    pv_sigma: float = 0.05
    options: dict[str, Any] = field(default_factory=dict)
    voltage_min_pu: float = 0.9

    def possible(self, setpoint: Setpoint) -> Setpoint:
        """Without whatever the equipment does not support."""
        if not (unsupported := self.installation.unsupported):
            return setpoint
        return Setpoint(
            setpoint.battery_kw,
            math.inf if "curtail" in unsupported else setpoint.pv_limit_kw,
            0.0 if "pv-kvar" in unsupported else setpoint.pv_kvar,
            () if "shift" in unsupported else setpoint.shift_kw,
            () if "battery-kvar" in unsupported else setpoint.battery_kvar,
        )

    def recovery_kw(self, measured: Measurement) -> float:
        """What a battery below its minimum should at least charge. It yields to a low voltage."""
        battery = self.installation.battery
        if battery is None or measured.soc >= battery.soc_min:
            return 0.0
        stop_pu, full_pu = _RECOVERY_BAND_PU
        room_pu = min(measured.voltage_pu, default=1.0) - self.voltage_min_pu
        pace = clip((room_pu - stop_pu) / (full_pu - stop_pu), 0.0, 1.0)
        return pace * battery.recovery_kw(measured.soc, self.step_s / HOUR_S)

    def allowed_battery_kw(self, wanted_kw: float, measured: Measurement) -> float:
        """The nearest power that the battery and its owner allow for the coming step."""
        battery, terms = self.installation.battery, self.preferences
        if battery is None or not wanted_kw:
            return 0.0
        low_kw, high_kw = battery.power_range_kw(
            measured.soc, self.step_s / HOUR_S, terms.reserve_soc
        )
        if wanted_kw < 0.0 and low_kw:
            low_kw = clip(lowest_power_kw(battery, terms, measured.surplus_kw), low_kw, 0.0)
        return clip(wanted_kw, low_kw, high_kw)
