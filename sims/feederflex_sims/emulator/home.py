"""A simulated home as three SunSpec units: its meter, its PV inverter and its battery inverter.

They show what the plant measures, and their controls give its set-point. In a step, the plant
gives the new load and PV beside the old voltages. So the inverters and the meter's totals show the
present, under the controls in force, while the meter's phases show the last step.
"""

import math
from collections.abc import Callable, Mapping

from feederflex_agents.device import Measurement, Setpoint
from feederflex_agents.drivers.sunspec.controls import MODE_BITS
from feederflex_agents.drivers.sunspec.settings import NOMINAL_V
from feederflex_agents.household import Household
from feederflex_physics.converter import clip
from feederflex_sims.emulator.unit import EmulatedUnit, Points, Switch

_WATTS, _VARS = 1, 4  # of WSetMod and VarSetMod


class EmulatedHome:
    """Its inverters have models 701 to 713, with set-points in W and var."""

    switches = tuple(
        Switch(704, f"{stem}Ena", stem, f"{stem}RvrtTms")
        for stem in ("WSet", "VarSet", "WMaxLimPct")
    )

    def __init__(self, home: Household, now_s: Callable[[], float]) -> None:
        self._installation = own = home.installation
        self._meter_model = 201 if len(own.phases) == 1 else 203

        def unit(product: str, models: Mapping[int, Points]) -> EmulatedUnit:
            common = {"Mn": "feederflex", "Md": f"Emulated {product}", "SN": home.name}
            return EmulatedUnit({1: common, **models}, now_s, self.switches)

        self.meter = unit("meter", {self._meter_model: {}})
        self.pv = self.battery = None
        if own.inverter:
            models = self._models(own.inverter.rating_kva, len(own.phases_of("pv")), storage=False)
            self.pv = unit("PV inverter", models)
        if own.battery:
            models = self._models(own.battery.power_kw, len(own.legs), storage=True)
            self.battery = unit("battery", models)
        idle, unknown = (0.0,) * len(own.phases), math.nan
        self.show(Measurement(unknown, unknown, unknown, unknown, (1.0,) * len(idle), idle, idle))

    def show(self, measured: Measurement) -> None:
        asked, inverter = self.setpoint() or Setpoint(), self._installation.inverter
        pv_kw = min(measured.pv_kw, asked.pv_limit_kw)
        pv_kvar, battery_kvar = 0.0, sum(asked.battery_kvar)
        if inverter:
            pv_kvar = inverter.own_kvar(pv_kw) + clip(asked.pv_kvar, *inverter.kvar_range(pv_kw))
        if battery := self._installation.battery:
            battery_kvar += battery.kvar_per_kw * measured.battery_kw
        total_kw = measured.load_kw - pv_kw + measured.battery_kw
        total_kvar = measured.load_kvar + pv_kvar + battery_kvar
        volts = [NOMINAL_V * each for each in measured.voltage_pu]
        for stem, scale, finest, per_unit, total, phases in (
            ("W", "W_SF", 0, 1000, total_kw, measured.grid_kw),
            ("VAR", "VAR_SF", 0, 1000, total_kvar, measured.grid_kvar),
            ("PhV", "V_SF", -2, 1, sum(volts) / len(volts), volts),
        ):
            named = {f"{stem}ph{k}": each for k, each in zip("ABC", phases, strict=False)}
            values = {name: per_unit * each for name, each in {stem: total, **named}.items()}
            self.meter.show(self._meter_model, scale, finest, values)
        if self.pv:
            self._show_output(self.pv, pv_kw, -pv_kvar)
        if self.battery:
            self._show_output(self.battery, -measured.battery_kw, -battery_kvar)
            self._show_soc(self.battery, 100 * abs(measured.soc))

    def setpoint(self) -> Setpoint | None:
        """`None` while no control is on."""
        pv, battery = self.pv, self.battery
        limit_w, pv_var = (self._limit_w(pv), self._reactive_var(pv)) if pv else (None, None)
        power_w = self._power_w(battery) if battery else None
        battery_var = self._reactive_var(battery) if battery else None
        if {power_w, limit_w, pv_var, battery_var} == {None}:
            return None
        shares = self._installation.battery_shares
        return Setpoint(
            -(power_w or 0) / 1000,
            math.inf if limit_w is None else limit_w / 1000,
            -(pv_var or 0) / 1000,
            (),
            tuple(-battery_var / 1000 * share for share in shares) if battery_var else (),
        )

    def _models(self, rating_kw: float, phases: int, storage: bool) -> dict[int, Points]:
        controls: dict[str, float] = {"WSet_SF": 0, "VarSet_SF": 0, "WMaxLimPct_SF": -2}
        for stem in ("VarSet", "WSet" if storage else "WMaxLimPct"):
            controls |= {stem + end: 0 for end in ("", "Ena", "EnaRvrt", "RvrtTms")}
        controls |= {"VarSetMod": _VARS} | ({"WSetMod": _WATTS} if storage else {"WMaxLimPct": 100})
        # The finest scale at which 16 bits hold the rating.
        scale, watts = max(math.ceil(math.log10(rating_kw / 65)), 0), 1000 * rating_kw
        modes = 1 << MODE_BITS["reactive"] | 1 << MODE_BITS["power" if storage else "limit"]
        return {
            701: {"ACType": phases - 1, "St": 1, "InvSt": 3, "ConnSt": 1},
            702: {"W_SF": scale, "WMaxRtg": watts, "WMax": watts, "CtrlModes": modes},
            704: controls,
            **({713: {"Sta": 0}} if storage else {}),
        }

    def _show_output(self, unit: EmulatedUnit, kw: float, kvar: float) -> None:
        unit.show(701, "W_SF", 0, {"W": 1000 * kw})
        unit.show(701, "Var_SF", 0, {"Var": 1000 * kvar})

    def _show_soc(self, unit: EmulatedUnit, percent: float) -> None:
        unit.show(713, "Pct_SF", -2, {"SoC": percent})

    def _power_w(self, unit: EmulatedUnit) -> float | None:
        on = unit.get(704, "WSetEna") and unit.get(704, "WSetMod") == _WATTS
        return unit.get(704, "WSet") if on else None

    def _limit_w(self, unit: EmulatedUnit) -> float | None:
        on = unit.get(704, "WMaxLimPctEna")
        return unit.get(704, "WMaxLimPct") / 100 * unit.get(702, "WMax") if on else None

    def _reactive_var(self, unit: EmulatedUnit) -> float | None:
        on = unit.get(704, "VarSetEna") and unit.get(704, "VarSetMod") == _VARS
        return unit.get(704, "VarSet") if on else None
