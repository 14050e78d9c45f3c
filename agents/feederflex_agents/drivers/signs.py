"""Finds a sign that is the wrong way round, from readings that cannot all be true. No I/O.

The load is worked out as `meter + PV - battery`. With the right signs it is never negative, and
does not move with the battery or the PV. With a wrong one it moves by twice as much as they do.
"""

import math

from feederflex_agents.device import Measurement, Setpoint
from feederflex_agents.household import Household
from feederflex_physics.wall_clock import HOUR_S
from feederflex_protocols.messages import HEAD_METER, PLAUSIBLE_PU

# The parts are not read at one instant, so a fault must last this many readings.
_READINGS = 3
# The load may be this far below zero: in kW, and as a share of the PV's and the battery's power.
_NOISE_KW, _NOISE_SHARE = 0.1, 0.05
# A change of this size stands out from the load's own. It is evidence for or against, and a
# history of right signs weighs up to the third number against a coincidence.
_STEP_KW, _PROOF, _MOST_CREDIT = 0.8, 2, 5
_SOC_MOVED = 0.03
# A battery is taken to ignore a set-point of this share of its power after so many readings.
_ASKED_SHARE, _IGNORED_READINGS, _FREE_SOC = 0.1, 5, (0.25, 0.85)

_NEGATIVE_LOAD = (
    "the load comes out negative: is the meter's or the battery's sign reversed, or is there a"
    " generator that the config lacks?"
)
_MIRRORED_LOAD = "the load mirrors the inverters: is the meter's or the battery's sign reversed?"
_OPPOSED = "the battery does the opposite of its set-point: is the sign of either reversed?"
_DRAINED = "the state of charge moves against the battery's power: is that sign reversed?"


class SignWatch:
    """`ignored` says that the battery does not follow its set-points, in either direction."""

    def __init__(self, home: Household) -> None:
        self._battery, self._hours = home.installation.battery, home.step_s / HOUR_S
        self._last: Measurement | None = None
        self._negative = self._mirrored = self._opposed = self._unheeded = 0
        self._from_soc, self._charged_kwh = math.nan, 0.0

    @property
    def ignored(self) -> bool:
        return self._unheeded >= _IGNORED_READINGS

    def fault(self, measured: Measurement, asked: Setpoint | None) -> str | None:
        """`asked` is what was in force until this reading, if anything."""
        limited = asked is not None and asked.pv_limit_kw < math.inf
        findings = {
            _DRAINED: self._drains(measured),
            _MIRRORED_LOAD: self._mirrors(None if limited else measured),
            _OPPOSED: self._opposes(measured, asked.battery_kw if asked else 0.0),
            _NEGATIVE_LOAD: self._stays_negative(measured),
        }
        return next((text for text, found in findings.items() if found), None)

    def _stays_negative(self, measured: Measurement) -> bool:
        noise_kw = _NOISE_KW + _NOISE_SHARE * (measured.pv_kw + abs(measured.battery_kw))
        self._negative = self._negative + 1 if measured.load_kw < -noise_kw else 0
        return self._negative >= _READINGS

    def _mirrors(self, now: Measurement | None) -> bool:
        last, self._last = self._last, now
        if last and now:
            step_kw = now.battery_kw - now.pv_kw - last.battery_kw + last.pv_kw
            if abs(step_kw) >= _STEP_KW:
                ratio = (now.load_kw - last.load_kw) / step_kw
                self._mirrored += int(abs(ratio + 2) < 0.3) - int(abs(ratio) < 0.5)
                self._mirrored = max(self._mirrored, -_MOST_CREDIT)
        return self._mirrored >= _PROOF

    def _opposes(self, measured: Measurement, asked_kw: float) -> bool:
        if self._battery and abs(asked_kw) >= _ASKED_SHARE * self._battery.power_kw:
            share = measured.battery_kw / asked_kw
            self._opposed = self._opposed + 1 if abs(share + 1) < 0.25 else 0
            has_room = measured.soc < _FREE_SOC[1] if asked_kw > 0 else measured.soc > _FREE_SOC[0]
            if share > 0.25:
                self._unheeded = 0
            elif has_room:
                self._unheeded += 1
        return self._opposed >= _READINGS

    def _drains(self, measured: Measurement) -> bool:
        """A battery's own correction of its state of charge is a jump, and matches no energy."""
        if self._battery is None:
            return False
        self._charged_kwh += measured.battery_kw * self._hours
        moved = measured.soc - self._from_soc
        if abs(moved) < _SOC_MOVED:
            return False
        share = self._charged_kwh / self._battery.capacity_kwh / moved
        self._from_soc, self._charged_kwh = measured.soc, 0.0
        return -1.5 < share < -0.6


def reading_doubts(
    home: Household, measured: Measurement, nominal_v: float, negative: str = _NEGATIVE_LOAD
) -> list[str]:
    """What a single reading can show. A head meter's load may well be negative."""
    doubts = []
    if not all(PLAUSIBLE_PU[0] < each < PLAUSIBLE_PU[1] for each in measured.voltage_pu):
        doubts.append(f"is the nominal voltage really {nominal_v:g} V? See nominal_v")
    if measured.load_kw < -_NOISE_KW and home.name != HEAD_METER:
        doubts.append(negative)
    return doubts
