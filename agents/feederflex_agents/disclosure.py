"""What a home tells the coordinator about itself, at each level of disclosure."""

import math
from dataclasses import astuple

from msgspec.structs import replace

from feederflex_agents.device import Measurement, Setpoint
from feederflex_agents.household import Household
from feederflex_agents.membership import Membership
from feederflex_agents.planner.problem import lowest_power_kw
from feederflex_agents.policies.base import Disclosure
from feederflex_physics.converter import clip
from feederflex_physics.wall_clock import HOUR_S
from feederflex_protocols.messages import (
    BatterySheet,
    CellSheet,
    Connected,
    Equipment,
    Hello,
    Report,
    State,
    Wiring,
)

# Exact headroom would give away the battery's power and the PV's. Coarse headroom is rounded down
# to this, and is the same in both directions.
COARSE_KVA = 0.5
# A battery offers the power that it can hold for this long, so that the offer outlasts a delay.
_OFFER_S = 180
# The fields of a report that look ahead: `next_kw` to `curtailable_kw`, and the battery's offers.
_Prospect = tuple[tuple[float, ...], tuple[float, ...], float, float, float, float, float, float]


class Discloser:
    def __init__(self, home: Household, disclosure: Disclosure) -> None:
        self._home = home
        self._shows_all = disclosure is Disclosure.EQUIPMENT_AND_STATE
        self._is_coarse = disclosure is Disclosure.COARSE_HEADROOM
        installation = home.installation
        self._can_transfer = len(installation.legs) > 1 and "shift" not in installation.unsupported
        self._load_part = installation.on_pv_phases(installation.load_shares)
        self._battery_helps = installation.on_pv_phases(installation.battery_shares) > 0
        self._situation: object = None
        self._offer_hours = max(_OFFER_S, home.step_s) / HOUR_S
        self._prospect: _Prospect = (), (), 0.0, 0.0, 0.0, 0.0, 0.0, 0.0

    def hello(self) -> Hello:
        home, installation = self._home, self._home.installation
        equipment = equipment_of(home) if self._shows_all else None
        unsupported = installation.unsupported or None
        return Hello(
            home.name,
            installation.phases,
            installation.phases_of("pv"),
            equipment,
            unsupported,
            standing=True,
            wiring=_wiring(home),
        )

    def report(
        self,
        now_s: float,
        measured: Measurement,
        intent: Setpoint,
        most_charge_kw: float,
        membership: Membership,
        bridged: bool,
    ) -> Report:
        """`most_charge_kw` is all that the battery has been seen to take, whatever it is asked."""
        range_kw = 0.0, 0.0
        if battery := self._home.installation.battery:
            reserve = self._home.preferences.reserve_soc
            low_kw, high_kw = battery.power_range_kw(measured.soc, self._offer_hours, reserve)
            range_kw = low_kw, clip(high_kw, 0.0, most_charge_kw)
            if intent.battery_kw > most_charge_kw:
                intent = replace(intent, battery_kw=most_charge_kw)
        # Load and PV often hold for many steps.
        situation = measured.load_kw, measured.load_kvar, measured.pv_kw, intent, range_kw
        if situation != self._situation:
            self._situation, self._prospect = situation, self._prospect_in(*situation)
        next_kw, next_kvar, low_kw, high_kw, kvar, cut_kw, charge_kw, discharge_kw = self._prospect
        return Report(
            self._home.name,
            now_s,
            measured.voltage_pu,
            measured.grid_kw,
            measured.grid_kvar,
            next_kw,
            next_kvar,
            low_kw,
            high_kw,
            kvar,
            cut_kw,
            membership.sequence,
            membership.envelope_sequence,
            _state(self._home, measured) if self._shows_all else None,
            bridged or None,
            charge_kw,
            discharge_kw,
        )

    def _prospect_in(
        self,
        load_kw: float,
        load_kvar: float,
        pv_kw: float,
        intent: Setpoint,
        range_kw: tuple[float, float],
    ) -> _Prospect:
        installation, battery_kw = self._home.installation, intent.battery_kw
        pv_kw = clip(pv_kw, -math.inf, intent.pv_limit_kw)
        low_kw = high_kw = kvar = cut_kw = charge_kw = discharge_kw = 0.0
        if battery := installation.battery:
            lowest_kw = lowest_power_kw(battery, self._home.preferences, pv_kw - load_kw)
            charge_kw = max(clip(pv_kw - load_kw, 0.0, range_kw[1]) - battery_kw, 0.0)
            discharge_kw = max(battery_kw - max(lowest_kw, range_kw[0]), 0.0)
            if self._can_transfer:
                low_kw = (-battery.power_kw - battery_kw) / len(installation.legs)
                high_kw = (battery.power_kw - battery_kw) / len(installation.legs)
        if installation.inverter and pv_kw > 0.0:
            if "pv-kvar" not in installation.unsupported:
                kvar = installation.inverter.kvar_limit(pv_kw)
            if "curtail" not in installation.unsupported:
                used_kw = self._load_part * load_kw
                cut_kw = clip(pv_kw - used_kw - self._battery_helps * battery_kw, 0.0, pv_kw)
        if self._is_coarse:
            high_kw = _coarse(min(-low_kw, high_kw))
            low_kw, kvar = -high_kw, _coarse(kvar)
            charge_kw, discharge_kw = _coarse(charge_kw), _coarse(discharge_kw)
        next_kw = installation.per_phase(load_kw, battery_kw, -pv_kw)
        next_kvar = installation.kvar_per_phase(load_kvar, pv_kw, battery_kw, intent.pv_kvar)
        return next_kw, next_kvar, low_kw, high_kw, kvar, cut_kw, charge_kw, discharge_kw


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
    return Equipment(installation.load_phases, installation.pv_kva, sheet, _wiring(home))


def _wiring(home: Household) -> Wiring | None:
    """Once one device is wired in its own way, all are stated, so that none depends on another."""
    own = home.installation
    stated = own.weights if own.wiring else ()
    return tuple(Connected(device, own.shares[device]) for device in stated) or None


def _state(home: Household, measured: Measurement) -> State:
    powers_kw = measured.battery_kw, home.recovery_kw(measured)
    return State(measured.load_kw, measured.pv_kw, measured.soc, *powers_kw)


def _coarse(kva: float) -> float:
    return COARSE_KVA * math.floor(kva / COARSE_KVA)
