"""Keeps a home inside its dynamic operating envelope: limits on each phase's import and export.

A battery helps by moving its power onto the phases that need it. One without phase transfer is
held by whichever of its phases has the least room.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from msgspec.structs import replace

from feederflex_agents.device import Measurement, Setpoint
from feederflex_agents.household import Household
from feederflex_agents.planner.problem import GridLimits
from feederflex_physics.converter import clip
from feederflex_physics.installation import Installation
from feederflex_protocols.messages import Envelope

_TOLERANCE_KW = 1e-9


class Phase(NamedTuple):
    """Its limits, each device's share of it, and the rating of the battery's leg there."""

    import_kw: float
    export_kw: float
    load: float
    pv: float
    battery: float
    leg_kw: float

    def charge_kw(self, load_kw: float, pv_kw: float) -> float:
        """The battery may always stay idle: it is never made to cover a load above the limit."""
        return clip(self.import_kw + self.pv * pv_kw - self.load * load_kw, 0.0, self.leg_kw)

    def excess_kw(self, load_kw: float, pv_kw: float) -> float:
        """How far its export would be over the limit, with the battery idle."""
        return self.pv * pv_kw - self.load * load_kw - self.export_kw

    def discharge_kw(self, load_kw: float, pv_kw: float) -> float:
        return clip(-self.excess_kw(load_kw, pv_kw), 0.0, self.leg_kw)


class Room(NamedTuple):
    phases: Sequence[Phase]
    can_transfer: bool

    def grid_limits(self, load_kw: float, pv_kw: float) -> GridLimits:
        phases = self.phases
        charge_kw = [each.charge_kw(load_kw, pv_kw) for each in phases]
        low_kw = -self.total_kw([each.discharge_kw(load_kw, 0.0) for each in phases])
        high_kw = self.total_kw(charge_kw)
        legs_kw = [each.leg_kw if self.can_transfer else each.battery * high_kw for each in phases]
        free_kw = self.most_pv_kw(load_kw, [0.0] * len(phases))
        relief_kw = self.most_pv_kw(load_kw, legs_kw) - free_kw
        return GridLimits(low_kw, high_kw, free_kw - load_kw, relief_kw)

    def total_kw(self, legs_kw: Sequence[float]) -> float:
        """The most that the battery can do, if these are the most that each leg may."""
        if self.can_transfer:
            return sum(legs_kw)
        legs = zip(legs_kw, self.phases, strict=True)
        return min([kw / each.battery for kw, each in legs if each.battery])

    def most_pv_kw(self, load_kw: float, legs_kw: Sequence[float]) -> float:
        legs = zip(legs_kw, self.phases, strict=True)
        return min([(kw - each.excess_kw(load_kw, 0.0)) / each.pv for kw, each in legs if each.pv])

    def legs_kw(
        self, wanted_kw: float, load_kw: float, pv_kw: float, sure_kw: float
    ) -> list[float]:
        """The battery's power on each phase. Charging may count on `sure_kw` of the PV."""
        phases = self.phases
        lows_kw = [-each.discharge_kw(load_kw, pv_kw) for each in phases]
        highs_kw = [each.charge_kw(load_kw, sure_kw) for each in phases]
        lowest_kw = -self.total_kw([-kw for kw in lows_kw])
        total_kw = clip(wanted_kw, lowest_kw, self.total_kw(highs_kw))
        if not self.can_transfer:
            return [each.battery * total_kw for each in phases]
        needs_kw = [
            clip(each.excess_kw(load_kw, pv_kw), 0.0, high_kw)
            for each, high_kw in zip(phases, highs_kw, strict=True)
        ]
        if total_kw > 0.0 and (needed_kw := sum(needs_kw)):
            met = min(total_kw / needed_kw, 1.0)
            lows_kw = [met * need or low for need, low in zip(needs_kw, lows_kw, strict=True)]
        return _most_even(total_kw, lows_kw, highs_kw)


def room_between(
    installation: Installation, envelope: Envelope, start_s: float, end_s: float
) -> Room:
    """The tightest limits between two times. Phases with the same devices get the same."""
    first = max(math.floor((start_s - envelope.start_s) / envelope.step_s), 0)
    last = max(math.ceil((end_s - envelope.start_s) / envelope.step_s), first + 1)
    beyond = last > len(envelope.import_kw[0])
    kinds = list(
        zip(
            installation.load_shares,
            installation.pv_shares,
            installation.battery_shares,
            strict=True,
        )
    )

    def tightest_kw(
        series: tuple[tuple[float, ...], ...], defaults: tuple[float, ...]
    ) -> dict[tuple[float, ...], float]:
        limits_kw: dict[tuple[float, ...], float] = {}
        for own, default, kind in zip(series, defaults, kinds, strict=False):
            others_kw = limits_kw.get(kind, math.inf)
            limits_kw[kind] = min(others_kw, *own[first:last], default if beyond else math.inf)
        return limits_kw

    imports = tightest_kw(envelope.import_kw, envelope.default_import_kw)
    exports = tightest_kw(envelope.export_kw, envelope.default_export_kw)
    rating_kw = installation.battery.power_kw if installation.battery else 0.0
    return Room(
        [Phase(imports.get(k, 0.0), exports.get(k, 0.0), *k, k[2] * rating_kw) for k in kinds],
        "shift" not in installation.unsupported,
    )


def within_envelope(
    home: Household, envelope: Envelope, now_s: float, measured: Measurement, setpoint: Setpoint
) -> Setpoint:
    """Move the battery's power between phases, then stop it discharging, then curtail the PV."""
    room = room_between(home.installation, envelope, now_s, now_s)
    load_kw, pv_kw = measured.load_kw, min(measured.pv_kw, setpoint.pv_limit_kw)
    for sure_kw in (pv_kw, 0.0):  # Curtailing for one phase may leave another short.
        legs_kw = room.legs_kw(setpoint.battery_kw, load_kw, pv_kw, sure_kw)
        most_kw = max(room.most_pv_kw(load_kw, legs_kw), 0.0)
        legs = list(zip(legs_kw, room.phases, strict=True))
        if most_kw >= pv_kw or all(
            kw <= each.charge_kw(load_kw, most_kw) + _TOLERANCE_KW for kw, each in legs
        ):
            break
    if abs((battery_kw := sum(legs_kw)) - setpoint.battery_kw) < _TOLERANCE_KW:
        battery_kw = setpoint.battery_kw
    moved_kw = tuple(kw - each.battery * battery_kw for kw, each in legs)
    return replace(
        setpoint,
        battery_kw=battery_kw,
        pv_limit_kw=min(setpoint.pv_limit_kw, most_kw),
        shift_kw=moved_kw if max(moved_kw) > _TOLERANCE_KW else (),
    )


def _most_even(total: float, lows: Sequence[float], highs: Sequence[float]) -> list[float]:
    """Values that sum to `total`, all at one level but for their bounds."""

    def at(level: float) -> list[float]:
        return [clip(level, low, high) for low, high in zip(lows, highs, strict=True)]

    knots = [(level, sum(at(level))) for level in sorted({*lows, *highs})]
    for (level, below), (next_level, above) in pairwise(knots):
        if below < above >= total:
            return at(level + (next_level - level) * (total - below) / (above - below))
    return list(highs)
