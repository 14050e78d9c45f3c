"""What a home tells the coordinator about itself, at each level of disclosure."""

import math
from dataclasses import astuple

from feederflex_agents.device import Measurement, Setpoint
from feederflex_agents.household import Household
from feederflex_agents.membership import Membership
from feederflex_agents.policies.base import Disclosure
from feederflex_physics.converter import clip
from feederflex_protocols.messages import BatterySheet, CellSheet, Equipment, Hello, Report, State

# Exact headroom would give away the battery's power and the PV's. Coarse headroom is rounded down
# to this, and is the same in both directions.
COARSE_KVA = 0.5


def hello(home: Household, disclosure: Disclosure) -> Hello:
    installation = home.installation
    pv_phases = installation.load_phases if installation.inverter else ()
    equipment = equipment_of(home) if disclosure is Disclosure.EQUIPMENT_AND_STATE else None
    return Hello(home.name, installation.phases, pv_phases, equipment, installation.lacks or None)


def equipment_of(home: Household) -> Equipment:
    installation, terms, sheet = home.installation, home.preferences, None
    if battery := installation.battery:
        sheet = BatterySheet(
            battery.capacity_kwh,
            battery.power_kw,
            battery.efficiency,
            clip(terms.reserve_soc, battery.soc_min, battery.soc_max),
            battery.soc_max,
            terms.battery_export,
            terms.wear_cost,
            battery.ageing,
            CellSheet(*astuple(battery.cells)) if battery.cells else None,
        )
    pv_kva = installation.inverter.rating_kva if installation.inverter else 0.0
    return Equipment(installation.load_phases, pv_kva, sheet)


def report(
    home: Household,
    disclosure: Disclosure,
    now_s: float,
    measured: Measurement,
    intent: Setpoint,
    membership: Membership,
    bridged: bool = False,
) -> Report:
    installation, lacks = home.installation, home.installation.lacks
    pv_kw = min(measured.pv_kw, intent.pv_limit_kw)
    net_kw = measured.load_kw - pv_kw
    shift_min_kw = shift_max_kw = pv_kvar_max = curtailable_kw = 0.0
    if installation.battery and (phases := len(installation.phases)) > 1 and "shift" not in lacks:
        shift_min_kw = (-installation.battery.power_kw - intent.battery_kw) / phases
        shift_max_kw = (installation.battery.power_kw - intent.battery_kw) / phases
    if installation.inverter and pv_kw and "pv-kvar" not in lacks:
        pv_kvar_max = installation.inverter.kvar_limit(pv_kw)
    if installation.inverter and pv_kw and "curtail" not in lacks:
        curtailable_kw = clip(-net_kw - intent.battery_kw, 0.0, pv_kw)
    state = None
    if disclosure is Disclosure.EQUIPMENT_AND_STATE:
        state = State(measured.load_kw, measured.pv_kw, measured.soc, measured.battery_kw)
    elif disclosure is Disclosure.COARSE_HEADROOM:
        shift_max_kw = _coarse(min(-shift_min_kw, shift_max_kw))
        shift_min_kw, pv_kvar_max = -shift_max_kw, _coarse(pv_kvar_max)
    return Report(
        home.name,
        now_s,
        measured.voltage_pu,
        measured.grid_kw,
        measured.grid_kvar,
        installation.per_phase(net_kw, intent.battery_kw),
        installation.per_phase(measured.load_kvar + intent.pv_kvar),
        shift_min_kw,
        shift_max_kw,
        pv_kvar_max,
        curtailable_kw,
        membership.sequence,
        membership.envelope_sequence,
        state,
        bridged or None,
    )


def _coarse(kva: float) -> float:
    return COARSE_KVA * math.floor(kva / COARSE_KVA)
