"""Keeps a home inside its dynamic operating envelope: limits on each phase's import and export.

A three-phase battery beside a single-phase load helps by moving its power onto that phase. One
without phase transfer is held by whichever phase has the least room.
"""

import math
from typing import NamedTuple

from msgspec.structs import replace

from feederflex_agents.device import Measurement, Setpoint
from feederflex_agents.household import Household
from feederflex_agents.planner.problem import GridLimits
from feederflex_physics.converter import clip
from feederflex_physics.installation import Installation
from feederflex_protocols.messages import Envelope


class Room(NamedTuple):
    """Limits on the total over the load's phases, and on that over the battery's other phases.

    `battery_kw` is the part of the battery's rating that is on the load's phases. `fixed_share`
    is the part of its power that is there, if it has no phase transfer.
    """

    import_kw: float
    export_kw: float
    battery_kw: float
    other_import_kw: float
    other_export_kw: float
    fixed_share: float | None = None

    def grid_limits(self, load_kw: float, pv_kw: float) -> GridLimits:
        """The battery may always stay idle: it is never made to cover a load above the limit."""
        charge_kw = clip(self.import_kw + pv_kw - load_kw, 0.0, self.battery_kw)
        discharge_kw = clip(self.export_kw + load_kw, 0.0, self.battery_kw)
        if share := self.fixed_share:
            low_kw = -min(discharge_kw / share, self.other_export_kw / (1 - share))
            high_kw = min(charge_kw / share, self.other_import_kw / (1 - share))
            return GridLimits(low_kw, high_kw, self.export_kw, share * high_kw)
        low_kw, high_kw = -discharge_kw - self.other_export_kw, charge_kw + self.other_import_kw
        return GridLimits(low_kw, high_kw, self.export_kw, self.battery_kw)


def room_between(
    installation: Installation, envelope: Envelope, start_s: float, end_s: float
) -> Room:
    """The tightest limits between two times."""
    first = max(math.floor((start_s - envelope.start_s) / envelope.step_s), 0)
    last = max(math.ceil((end_s - envelope.start_s) / envelope.step_s), first + 1)
    beyond = last > len(envelope.import_kw[0])
    phase_kw = (
        installation.battery.power_kw / len(installation.phases) if installation.battery else 0.0
    )

    def total_kw(
        series: tuple[tuple[float, ...], ...], defaults: tuple[float, ...], loaded: bool
    ) -> float:
        limits_kw = [
            min(own[first:last] + (default,) * beyond)
            for own, default, share in zip(series, defaults, installation.load_shares, strict=False)
            if bool(share) == loaded
        ]
        each_kw = min(limits_kw, default=0.0)
        return len(limits_kw) * (each_kw if loaded else min(each_kw, phase_kw))

    imports = envelope.import_kw, envelope.default_import_kw
    exports = envelope.export_kw, envelope.default_export_kw
    battery_kw = phase_kw * len(installation.load_phases)
    share = len(installation.load_phases) / len(installation.phases)
    return Room(
        total_kw(*imports, True),
        total_kw(*exports, True),
        battery_kw,
        total_kw(*imports, False),
        total_kw(*exports, False),
        share if share < 1 and "shift" in installation.unsupported else None,
    )


def within_envelope(
    home: Household, envelope: Envelope, now_s: float, measured: Measurement, setpoint: Setpoint
) -> Setpoint:
    """Move the battery's power between phases, then stop it discharging, then curtail the PV."""
    installation = home.installation
    room = room_between(installation, envelope, now_s, now_s)
    load_kw, pv_kw = measured.load_kw, min(measured.pv_kw, setpoint.pv_limit_kw)
    limits, excess_kw = room.grid_limits(load_kw, pv_kw), pv_kw - load_kw - room.export_kw
    if share := room.fixed_share:
        low_kw = max(limits.battery_low_kw, min(excess_kw, 0.0) / share)
        battery_kw = clip(setpoint.battery_kw, low_kw, limits.battery_high_kw)
        most_pv_kw = max(load_kw + share * battery_kw + room.export_kw, 0.0)
        return replace(
            setpoint,
            battery_kw=battery_kw,
            pv_limit_kw=min(setpoint.pv_limit_kw, most_pv_kw),
            shift_kw=(),
        )
    low_kw = max(limits.battery_low_kw, min(excess_kw, 0.0) - room.other_export_kw)
    battery_kw = clip(setpoint.battery_kw, low_kw, limits.battery_high_kw)

    phases, loaded = len(installation.phases), len(installation.load_phases)
    even_kw = battery_kw * loaded / phases
    on_load_kw = clip(
        max(even_kw, min(excess_kw, max(battery_kw, 0.0))),
        max(battery_kw - room.other_import_kw, limits.battery_low_kw + room.other_export_kw),
        min(battery_kw + room.other_export_kw, limits.battery_high_kw - room.other_import_kw),
    )
    transfer_kw: tuple[float, ...] = ()
    if phases > loaded and (moved_kw := on_load_kw - even_kw):
        shares = installation.load_shares
        transfer_kw = tuple(moved_kw * (share or -1 / (phases - loaded)) for share in shares)
    pv_limit_kw = min(setpoint.pv_limit_kw, max(load_kw + on_load_kw + room.export_kw, 0.0))
    return replace(setpoint, battery_kw=battery_kw, pv_limit_kw=pv_limit_kw, shift_kw=transfer_kw)
