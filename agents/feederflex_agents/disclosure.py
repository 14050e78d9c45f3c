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


class Discloser:
    def __init__(self, home: Household, disclosure: Disclosure) -> None:
        self._home = home
        self._shows_all = disclosure is Disclosure.EQUIPMENT_AND_STATE
        self._is_coarse = disclosure is Disclosure.COARSE_HEADROOM
        installation, lacks = home.installation, home.installation.lacks
        # The equipment that can give each kind of support.
        can_shift = len(installation.phases) > 1 and "shift" not in lacks
        self._shifting = installation.battery if can_shift else None
        self._reactive = None if "pv-kvar" in lacks else installation.inverter
        self._curtailing = None if "curtail" in lacks else installation.inverter

    def hello(self) -> Hello:
        home, installation = self._home, self._home.installation
        pv_phases = installation.load_phases if installation.inverter else ()
        equipment = equipment_of(home) if self._shows_all else None
        lacks = installation.lacks or None
        return Hello(home.name, installation.phases, pv_phases, equipment, lacks)

    def report(
        self,
        now_s: float,
        measured: Measurement,
        intent: Setpoint,
        membership: Membership,
        bridged: bool,
    ) -> Report:
        installation = self._home.installation
        load_kw, load_kvar, pv_kw, soc, voltage_pu, grid_kw, grid_kvar, last_battery_kw = measured
        state = State(load_kw, pv_kw, soc, last_battery_kw) if self._shows_all else None
        battery_kw = intent.battery_kw
        shift_min_kw = shift_max_kw = pv_kvar_max = curtailable_kw = 0.0
        if battery := self._shifting:
            shift_min_kw = (-battery.power_kw - battery_kw) / len(installation.phases)
            shift_max_kw = (battery.power_kw - battery_kw) / len(installation.phases)
        if pv_kw:
            if pv_kw > intent.pv_limit_kw:
                pv_kw = intent.pv_limit_kw
            if self._reactive:
                pv_kvar_max = self._reactive.kvar_limit(pv_kw)
            if self._curtailing:
                curtailable_kw = clip(pv_kw - load_kw - battery_kw, 0.0, pv_kw)
        if self._is_coarse:
            shift_max_kw = _coarse(min(-shift_min_kw, shift_max_kw))
            shift_min_kw, pv_kvar_max = -shift_max_kw, _coarse(pv_kvar_max)
        return Report(
            self._home.name,
            now_s,
            voltage_pu,
            grid_kw,
            grid_kvar,
            installation.per_phase(load_kw - pv_kw, battery_kw),
            installation.per_phase(load_kvar + intent.pv_kvar),
            shift_min_kw,
            shift_max_kw,
            pv_kvar_max,
            curtailable_kw,
            membership.sequence,
            membership.envelope_sequence,
            state,
            bridged or None,
        )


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


def _coarse(kva: float) -> float:
    return COARSE_KVA * math.floor(kva / COARSE_KVA)
