"""Keeps a home inside the import and export limits that hold on each of its phases."""

import math

from feederflex_agents.device import Measurement, Setpoint
from feederflex_agents.household import Household
from feederflex_agents.planner.problem import GridLimits
from feederflex_physics.converter import clip
from feederflex_physics.installation import Installation
from feederflex_protocols.messages import Envelope


def limits_kw(envelope: Envelope, start_s: float, end_s: float) -> tuple[float, float]:
    """The tightest import and export limit between two times."""
    count = len(envelope.import_kw)
    first = max(math.floor((start_s - envelope.start_s) / envelope.step_s), 0)
    last = max(math.ceil((end_s - envelope.start_s) / envelope.step_s), first + 1)
    beyond = last > count
    return (
        min(envelope.import_kw[first:last] + (envelope.default_import_kw,) * beyond),
        min(envelope.export_kw[first:last] + (envelope.default_export_kw,) * beyond),
    )


def grid_limits(
    installation: Installation, import_kw: float, export_kw: float, load_kw: float, pv_kw: float
) -> GridLimits:
    """The battery may always stay idle: it is never made to cover a load above the limit."""
    phases, loaded = len(installation.phases), len(installation.load_phases)
    low_kw = -phases * (export_kw + load_kw / loaded)
    high_kw = phases * (import_kw + (pv_kw - load_kw) / loaded)
    if phases > loaded:  # the other phases carry only the battery
        low_kw, high_kw = max(low_kw, -phases * export_kw), min(high_kw, phases * import_kw)
    return GridLimits(low_kw, max(high_kw, 0.0), loaded * export_kw, loaded / phases)


def within_envelope(
    home: Household, envelope: Envelope, now_s: float, measured: Measurement, setpoint: Setpoint
) -> Setpoint:
    """Stop discharging first, and then curtail the PV."""
    import_kw, export_kw = limits_kw(envelope, now_s, now_s)
    load_kw, pv_kw = measured.load_kw, min(measured.pv_kw, setpoint.pv_limit_kw)
    limits = grid_limits(home.installation, import_kw, export_kw, load_kw, pv_kw)
    without_curtailing_kw = min((pv_kw - load_kw - limits.surplus_kw) / limits.relief, 0.0)
    low_kw = max(limits.battery_low_kw, without_curtailing_kw)
    battery_kw = clip(setpoint.battery_kw, low_kw, limits.battery_high_kw)
    pv_most_kw = load_kw + limits.relief * battery_kw + limits.surplus_kw
    if pv_most_kw >= pv_kw and battery_kw == setpoint.battery_kw:
        return setpoint
    return setpoint._replace(
        battery_kw=battery_kw, pv_limit_kw=min(setpoint.pv_limit_kw, pv_most_kw)
    )
