"""Flags a meter that is silent, implausible or stuck, and bridges the gap with estimates."""

import math
from typing import Any

from msgspec.structs import astuple, replace

from feederflex_agents.device import Measurement, Setpoint
from feederflex_agents.household import Household
from feederflex_physics.converter import clip
from feederflex_physics.installation import Installation
from feederflex_physics.wall_clock import HOUR_S
from feederflex_protocols.journal import Journal
from feederflex_protocols.messages import MAX_POWER_KW, PLAUSIBLE_PU

# No reading of PV or battery power is believed beyond this multiple of its rating.
_OVER_RATING = 1.5
# A meter is stuck if it shows the very same values after the power behind it has moved this far,
_MOVED_KW, _MOVED_STEPS = 0.1, 3
# or if nothing at all changes for this long. Simulated loads can be flat for an hour.
_FROZEN_S = 2 * HOUR_S


class MeterGuard:
    """A bridge holds the last good load, PV and voltage, and counts the battery's energy on.

    `sees` says whether load, PV and charge were all measured in this step. Unless the device
    `measures_load`, the load is what the meter shows beyond the inverters, and fails with it.
    """

    def __init__(self, home: Household, journal: Journal, measures_load: bool = True) -> None:
        self._home, self._journal, self._measures_load = home, journal, measures_load
        self.sees, self.trouble = False, ""
        self._fault, self._ranges = "", list(_ranges(home.installation).items())
        self._last: Measurement | None = None
        # The first of a run of equal readings, its time, and how often the power has differed.
        self._unchanged: tuple[Measurement, float, int] | None = None

    @property
    def bridged(self) -> bool:
        return bool(self._fault)

    def check(
        self, now_s: float, measured: Measurement | None, applied: Setpoint, cause: str = ""
    ) -> Measurement | None:
        """`measured` is `None` if the read failed, for `cause`. `applied` is the last set-point.

        Returns `None` only while the meter has never given a good reading.
        """
        wrong: list[str] = []
        if measured is None:
            fault = "silent"
        elif wrong := self._implausible(measured):
            fault, cause = "implausible", ", ".join(wrong)
        else:
            fault = "stuck" if self._is_stuck(now_s, measured) else ""
        if fault != self._fault:
            self._journal.note(now_s, f"meter.{fault or 'recovered'}", self._home.name, cause)
            self._fault = fault
        if not fault:
            self._last, self.sees, self.trouble = measured, True, ""
            return measured
        good = self._still_good(measured, wrong)
        self.sees = self._last is not None and good.keys() >= {"load_kw", "pv_kw", "soc"}
        self.trouble = f"the readings are {fault}" + (f": {cause}" if cause else "")
        if self._last:
            self._last = replace(self._bridge(self._last, applied), **good)
        return self._last

    def _still_good(self, measured: Measurement | None, wrong: list[str]) -> dict[str, Any]:
        """Whatever is still plausible behind the meter."""
        stuck = self._fault == "stuck"
        if measured is None or (stuck and self._unchanged and measured == self._unchanged[0]):
            return {}
        good = {"load_kw", "load_kvar", "pv_kw", "soc"}.difference(wrong)
        if not self._measures_load and (stuck or "grid_kw" in wrong):
            good -= {"load_kw", "load_kvar"}
        return {name: getattr(measured, name) for name in good}

    def _implausible(self, measured: Measurement) -> list[str]:
        """The names of the values that cannot be true. NaN fails every comparison."""
        wrong, phases = [], len(self._home.installation.phases)
        for (name, (low, high)), value in zip(self._ranges, astuple(measured), strict=True):
            if not isinstance(value, tuple):
                plausible = low <= value <= high
            elif plausible := len(value) == phases:
                for each in value:
                    plausible = plausible and low <= each <= high
            if not plausible:
                wrong.append(name)
        return wrong

    def _is_stuck(self, now_s: float, measured: Measurement) -> bool:
        if self._unchanged is None or _metered(measured) != _metered(self._unchanged[0]):
            self._unchanged = measured, now_s, 0
            return False
        first, since_s, moved = self._unchanged
        moved += (
            abs(measured.load_kw - first.load_kw) + abs(measured.pv_kw - first.pv_kw) > _MOVED_KW
        )
        self._unchanged = first, since_s, moved
        frozen = now_s - since_s >= _FROZEN_S and (measured == first or not self._measures_load)
        return moved >= _MOVED_STEPS or frozen

    def _bridge(self, last: Measurement, applied: Setpoint) -> Measurement:
        installation, soc, battery_kw = self._home.installation, last.soc, 0.0
        if battery := installation.battery:
            battery_kw = applied.battery_kw
            stored_kwh = battery.gain_kwh(battery_kw, self._home.step_s / HOUR_S)
            soc = clip(soc + stored_kwh / battery.capacity_kwh, 0.0, 1.0)
        pv_kw = min(last.pv_kw, applied.pv_limit_kw)
        return replace(
            last,
            soc=soc,
            battery_kw=battery_kw,
            grid_kw=_added(
                installation.per_phase(last.load_kw, battery_kw, -pv_kw), applied.shift_kw
            ),
            grid_kvar=_added(
                installation.kvar_per_phase(last.load_kvar, pv_kw, battery_kw, applied.pv_kvar),
                applied.battery_kvar,
            ),
        )


def _metered(measured: Measurement) -> tuple[tuple[float, ...], ...]:
    return measured.voltage_pu, measured.grid_kw, measured.grid_kvar


def _added(values: tuple[float, ...], extra: tuple[float, ...]) -> tuple[float, ...]:
    return tuple(map(math.fsum, zip(values, extra, strict=True))) if extra else values


def _ranges(installation: Installation) -> dict[str, tuple[float, float]]:
    """What is plausible, in the order of a measurement's fields."""
    pv_kw = installation.pv_kva
    battery_kw = installation.battery.power_kw if installation.battery else 0.0
    power_kw = -MAX_POWER_KW / 2, MAX_POWER_KW / 2
    return {
        "load_kw": power_kw,
        "load_kvar": power_kw,
        "pv_kw": (0, _OVER_RATING * pv_kw),
        "soc": (0, 1),
        "voltage_pu": PLAUSIBLE_PU,
        "grid_kw": power_kw,
        "grid_kvar": power_kw,
        "battery_kw": (-_OVER_RATING * battery_kw, _OVER_RATING * battery_kw),
    }
