"""Turns a request into a set-point, within what the equipment and its owner allow.

Standing limits are applied to the home's present power, so they stay right however old the request
is. The home holds them by the cheapest means first: its battery, and only then curtailment.
"""

import math

from msgspec.structs import astuple

from feederflex_agents.device import Measurement, Setpoint
from feederflex_agents.household import Household
from feederflex_agents.voltage_guard import VoltageGuard
from feederflex_physics.converter import clip, kvar_per_kw
from feederflex_protocols.messages import Request

# A battery that takes this share of its rating less than it was asked to is at its limit.
_SHORT = 0.01


class Obedience:
    """`most_charge_kw` is what a battery that tapers was last seen to take."""

    def __init__(self, home: Household) -> None:
        self._home, installation = home, home.installation
        self._short_kw = _SHORT * installation.battery.power_kw if installation.battery else 0.0
        self.guard = VoltageGuard(installation)
        # The parts of the load and of the battery that are on the PV's phases.
        self._load_part = installation.on_pv_phases(installation.load_shares)
        self._battery_part = installation.on_pv_phases(installation.battery_shares)
        self.most_charge_kw = math.inf
        self._is_metered = False  # a device need not report its battery's power

    def observe(self, measured: Measurement, applied: Setpoint) -> None:
        """`applied` is the set-point of the step that was metered."""
        if self.guard.band_pu:
            self.guard.observe(measured)
        if measured.battery_kw:
            self._is_metered = True
        if self._is_metered and (short_kw := self._short_kw):
            taken_kw = measured.battery_kw
            if applied.battery_kw > 0.0 and taken_kw < applied.battery_kw - short_kw:
                self.most_charge_kw = max(taken_kw, 0.0)
            elif not -short_kw <= taken_kw <= self.most_charge_kw + short_kw:
                self.most_charge_kw = math.inf

    def obey(self, request: Request, measured: Measurement, intent: Setpoint) -> Setpoint:
        installation, guard = self._home.installation, self.guard
        battery_kw, pv_limit_kw, pv_kvar, _, _ = astuple(intent)
        if request.voltage_min_pu is None and request.voltage_max_pu is None:
            guard.stand_down()
        else:
            guard.band_pu = request.voltage_min_pu or 0.0, request.voltage_max_pu or math.inf
        if request.pv_limit_kw is not None:
            pv_limit_kw = min(pv_limit_kw, request.pv_limit_kw)
        export_kw = guard.export_kw
        if request.pv_export_kw is not None:
            export_kw = min(export_kw, request.pv_export_kw)

        transfer_kw: tuple[float, ...] = ()
        battery_kvar: tuple[float, ...] = ()
        on_pv_kw = 0.0
        if installation.battery:
            surplus_kw = min(measured.pv_kw, pv_limit_kw) - measured.load_kw
            battery_kw = self._battery_kw(request, measured, battery_kw, surplus_kw)
            if "shift" not in installation.unsupported:
                transfer_kw = request.shift_kw or ()
            if export_kw < math.inf and self._battery_part:
                battery_kw, transfer_kw, on_pv_kw = self._storing(
                    measured, battery_kw, transfer_kw, surplus_kw, export_kw
                )
            if transfer_kw or request.battery_kvar:
                transfer_kw, battery_kvar = installation.fitted(
                    battery_kw, transfer_kw, request.battery_kvar or ()
                )
        if request.export_limit_kw is not None:
            taken_kw = min(battery_kw, self.most_charge_kw)
            pv_limit_kw = min(pv_limit_kw, measured.load_kw + taken_kw + request.export_limit_kw)
        if request.pv_export_kw is not None:  # without it, not even the guard may curtail
            used_kw = self._load_part * measured.load_kw + on_pv_kw
            pv_limit_kw = min(pv_limit_kw, max(used_kw + export_kw, 0.0))
        pv_kvar = self._pv_kvar(request, min(measured.pv_kw, pv_limit_kw), pv_kvar)
        return Setpoint(battery_kw, pv_limit_kw, pv_kvar, transfer_kw, battery_kvar)

    def _battery_kw(
        self, request: Request, measured: Measurement, own_kw: float, surplus_kw: float
    ) -> float:
        wanted_kw = own_kw if request.battery_kw is None else request.battery_kw
        held_kw = wanted_kw
        if request.grid_min_kw is not None:
            held_kw = max(held_kw, request.grid_min_kw + surplus_kw)
        if request.grid_max_kw is not None:
            held_kw = min(held_kw, request.grid_max_kw + surplus_kw)
        if request.battery_kw is not None:  # a fluctuation trades no more with the grid than this
            held_kw = clip(
                held_kw, min(wanted_kw, surplus_kw, 0.0), max(wanted_kw, surplus_kw, 0.0)
            )
        held_kw = min(held_kw, self.guard.import_kw + surplus_kw)
        if request.export_limit_kw is not None:
            held_kw = max(held_kw, min(0.0, -measured.load_kw - request.export_limit_kw))
        return self._home.allowed_battery_kw(held_kw, measured)

    def _storing(
        self,
        measured: Measurement,
        battery_kw: float,
        transfer_kw: tuple[float, ...],
        surplus_kw: float,
        export_kw: float,
    ) -> tuple[float, tuple[float, ...], float]:
        """The battery's power and transfer once it stores what the PV's phases may not export.

        The last value is the part of its power that is then on those phases.
        """
        installation = self._home.installation
        assert installation.battery is not None
        rating_kw, shares = installation.battery.power_kw, installation.pv_shares
        part, load_kw = self._battery_part, self._load_part * measured.load_kw
        # A battery that tapers is asked for a little more than it took, to find out if it can.
        most_kw = self.most_charge_kw + 2 * self._short_kw
        battery_kw = min(battery_kw, most_kw)
        moved_kw, _ = installation.fitted(battery_kw, transfer_kw, ())
        on_pv_kw = part * battery_kw + sum(
            kw for kw, on in zip(moved_kw, shares, strict=True) if on
        )
        elsewhere_kw = measured.load_kw - load_kw
        if (excess_kw := surplus_kw + elsewhere_kw - on_pv_kw - export_kw) > 0.0:
            most_kw = self._home.allowed_battery_kw(clip(surplus_kw, 0.0, most_kw), measured)
            if "shift" in installation.unsupported:
                more_kw = clip(most_kw - battery_kw, 0.0, excess_kw / part)
                on_pv_kw += part * more_kw
            else:
                more_kw = clip(
                    most_kw - battery_kw, 0.0, min(excess_kw, part * rating_kw - on_pv_kw)
                )
                on_pv_kw += more_kw
                moved_kw = tuple(
                    kw + more_kw * leg * (bool(on) / part - 1)
                    for kw, on, leg in zip(
                        moved_kw, shares, installation.battery_shares, strict=True
                    )
                )
            battery_kw += more_kw
        on_pv_kw -= part * max(battery_kw - self.most_charge_kw, 0.0)
        # Curtailment cannot take back what the transfer itself exports.
        pushed_kw = -sum(kw for kw, on in zip(moved_kw, shares, strict=True) if on)
        if (back_kw := min(-on_pv_kw - load_kw - export_kw, pushed_kw)) > 0.0:
            moved_kw = tuple(kw * (1 - back_kw / pushed_kw) for kw in moved_kw)
            on_pv_kw += back_kw
        return battery_kw, moved_kw if any(moved_kw) else (), on_pv_kw

    def _pv_kvar(self, request: Request, pv_kw: float, kvar: float) -> float:
        if (inverter := self._home.installation.inverter) is None:
            return kvar
        least_kvar, most_kvar = inverter.kvar_range(pv_kw)
        if request.pv_kvar is not None:
            kvar = request.pv_kvar
        elif request.pv_power_factor is not None:
            kvar = max(pv_kw * kvar_per_kw(request.pv_power_factor) - inverter.own_kvar(pv_kw), 0.0)
        kvar = clip(kvar, least_kvar, most_kvar)
        return kvar + self.guard.absorbing * (most_kvar - kvar)
