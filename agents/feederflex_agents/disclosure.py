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
# The fields of a report that look ahead, from `next_kw` to `curtailable_kw`.
_Prospect = tuple[tuple[float, ...], tuple[float, ...], float, float, float, float]


class Discloser:
    def __init__(self, home: Household, disclosure: Disclosure) -> None:
        self._home = home
        self._shows_all = disclosure is Disclosure.EQUIPMENT_AND_STATE
        self._is_coarse = disclosure is Disclosure.COARSE_HEADROOM
        installation = home.installation
        self._can_transfer = (
            len(installation.phases) > 1 and "shift" not in installation.unsupported
        )
        self._situation: tuple[float, float, float, Setpoint] | None = None
        self._prospect: _Prospect = (), (), 0.0, 0.0, 0.0, 0.0

    def hello(self) -> Hello:
        home, installation = self._home, self._home.installation
        pv_phases = installation.load_phases if installation.inverter else ()
        equipment = equipment_of(home) if self._shows_all else None
        unsupported = installation.unsupported or None
        return Hello(home.name, installation.phases, pv_phases, equipment, unsupported)

    def report(
        self,
        now_s: float,
        measured: Measurement,
        intent: Setpoint,
        membership: Membership,
        bridged: bool,
    ) -> Report:
        # Load and PV often hold for many steps.
        situation = measured.load_kw, measured.load_kvar, measured.pv_kw, intent
        if situation != self._situation:
            self._situation, self._prospect = situation, self._prospect_in(*situation)
        next_kw, next_kvar, transfer_min_kw, transfer_max_kw, pv_kvar_max, curtailable_kw = (
            self._prospect
        )
        return Report(
            self._home.name,
            now_s,
            measured.voltage_pu,
            measured.grid_kw,
            measured.grid_kvar,
            next_kw,
            next_kvar,
            transfer_min_kw,
            transfer_max_kw,
            pv_kvar_max,
            curtailable_kw,
            membership.sequence,
            membership.envelope_sequence,
            _state(measured) if self._shows_all else None,
            bridged or None,
        )

    def _prospect_in(
        self, load_kw: float, load_kvar: float, pv_kw: float, intent: Setpoint
    ) -> _Prospect:
        installation, battery_kw = self._home.installation, intent.battery_kw
        pv_kw = clip(pv_kw, -math.inf, intent.pv_limit_kw)
        transfer_min_kw = transfer_max_kw = pv_kvar_max = curtailable_kw = 0.0
        if installation.battery and self._can_transfer:
            transfer_min_kw = (-installation.battery.power_kw - battery_kw) / len(
                installation.phases
            )
            transfer_max_kw = (installation.battery.power_kw - battery_kw) / len(
                installation.phases
            )
        if installation.inverter and pv_kw > 0.0:
            if "pv-kvar" not in installation.unsupported:
                pv_kvar_max = installation.inverter.kvar_limit(pv_kw)
            if "curtail" not in installation.unsupported:
                curtailable_kw = clip(pv_kw - load_kw - battery_kw, 0.0, pv_kw)
        if self._is_coarse:
            transfer_max_kw = _coarse(min(-transfer_min_kw, transfer_max_kw))
            transfer_min_kw, pv_kvar_max = -transfer_max_kw, _coarse(pv_kvar_max)
        next_kw = installation.per_phase(load_kw - pv_kw, battery_kw)
        next_kvar = installation.per_phase(load_kvar + intent.pv_kvar)
        return next_kw, next_kvar, transfer_min_kw, transfer_max_kw, pv_kvar_max, curtailable_kw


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
    return Equipment(installation.load_phases, installation.pv_kva, sheet)


def _state(measured: Measurement) -> State:
    return State(measured.load_kw, measured.pv_kw, measured.soc, measured.battery_kw)


def _coarse(kva: float) -> float:
    return COARSE_KVA * math.floor(kva / COARSE_KVA)
