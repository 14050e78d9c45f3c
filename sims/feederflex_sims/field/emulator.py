"""A simulated home as three SunSpec units: its meter, its PV inverter and its battery inverter.

They show what the plant measures, and their controls give its set-point. In a step, the plant
gives the new load and PV beside the old voltages. So the inverters and the meter's totals show the
present, under the controls in force, while the meter's phases show the last step.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from feederflex_agents.device import Measurement, Setpoint
from feederflex_agents.household import Household
from feederflex_agents.sunspec.models import END, MARKER, Block, layout
from feederflex_agents.sunspec.settings import NOMINAL_V
from feederflex_physics.converter import clip

BASE = 40_000
_SOC, _OLDER_SOC = (713, "Pct_SF", "SoC"), (124, "ChaState_SF", "ChaState")
_Points = Mapping[str, float | str | None]


class _Switch(NamedTuple):
    """A control that ends `timer` seconds after one of these points was last written."""

    model: int
    enable: str
    value: str
    timer: str


_SWITCHES = (
    _Switch(704, "WSetEna", "WSet", "WSetRvrtTms"),
    _Switch(704, "VarSetEna", "VarSet", "VarSetRvrtTms"),
    _Switch(704, "WMaxLimPctEna", "WMaxLimPct", "WMaxLimPctRvrtTms"),
    _Switch(123, "WMaxLim_Ena", "WMaxLimPct", "WMaxLimPct_RvrtTms"),
    _Switch(123, "VArPct_Ena", "VArWMaxPct", "VArPct_RvrtTms"),
    _Switch(124, "StorCtl_Mod", "InWRte", "InOutWRte_RvrtTms"),
)


class EmulatedUnit:
    """A map of registers. Only points that are implemented and writable take a write."""

    def __init__(self, models: Mapping[int, _Points], now_s: Callable[[], float]) -> None:
        self.blocks = {model: Block.blank(model) for model in models}
        self._now_s = now_s
        self._ends_s: dict[_Switch, float] = {}
        for model, points in models.items():
            self.put(model, points)

    def put(self, model: int, points: _Points) -> None:
        for name, value in points.items():
            self.blocks[model].set(name, value)

    def show(self, model: int, scale: str, finest: int, values: Mapping[str, float]) -> None:
        """With the finest scale factor at which they all fit."""
        known = {name: value for name, value in values.items() if abs(value) < 1e12}
        largest = max(map(abs, known.values()), default=0.0)
        exponent = next(k for k in range(finest, 10) if largest < 32_767 * 10.0**k)
        self.put(model, {scale: exponent, **dict.fromkeys(values), **known})

    def get(self, model: int, name: str) -> float:
        self._revert()
        return (self.blocks[model].get(name) if model in self.blocks else None) or 0.0

    def registers(self) -> list[int]:
        """From `BASE` on."""
        self._revert()
        return [*MARKER, *(x for block in self.blocks.values() for x in block.registers), END, 0]

    def write(self, address: int, values: Sequence[int]) -> bool:
        """Whether it was accepted."""
        self._revert()
        offset = address - BASE - len(MARKER)
        for block in self.blocks.values():
            if 0 <= offset < len(block.registers):
                return self._write_in(block, offset, values)
            offset -= len(block.registers)
        return False

    def _write_in(self, block: Block, offset: int, values: Sequence[int]) -> bool:
        end = offset + len(values)
        points = {
            name: point
            for name, point in layout(block.model).items()
            if offset <= point.offset <= end - point.size and point.writable
            if block.get(name) is not None
        }
        if sum(point.size for point in points.values()) != len(values):
            return False
        block.registers[offset:end] = values
        for switch in _SWITCHES:
            if switch.model == block.model and points.keys() & switch[1:]:
                self._ends_s[switch] = self._now_s() + (block.get(switch.timer) or math.inf)
        return True

    def _revert(self) -> None:
        for switch, end_s in list(self._ends_s.items()):
            if self._now_s() >= end_s:
                block = self.blocks[switch.model]
                block.set(switch.enable, block.get(f"{switch.enable}Rvrt") or 0)
                del self._ends_s[switch]


class EmulatedHome:
    """`older` has models 101 to 124 in place of 701 to 713."""

    def __init__(self, home: Household, now_s: Callable[[], float], older: bool = False) -> None:
        self._installation = own = home.installation
        self._older = older
        self._meter_model = 201 if len(own.phases) == 1 else 203

        def unit(product: str, models: Mapping[int, _Points]) -> EmulatedUnit:
            common = {"Mn": "feederflex", "Md": f"Emulated {product}", "SN": home.name}
            return EmulatedUnit({1: common, **models}, now_s)

        inverter = _older_inverter if older else _inverter
        self.meter = unit("meter", {self._meter_model: {}})
        self.pv = self.battery = None
        if own.inverter:
            models = inverter(own.inverter.rating_kva, len(own.load_phases), False)
            self.pv = unit("PV inverter", models)
        if own.battery:
            self.battery = unit("battery", inverter(own.battery.power_kw, len(own.phases), True))
        idle, unknown = (0.0,) * len(own.phases), math.nan
        self.show(Measurement(unknown, unknown, unknown, unknown, (1.0,) * len(idle), idle, idle))

    def show(self, measured: Measurement) -> None:
        asked, inverter = self.setpoint() or Setpoint(), self._installation.inverter
        pv_kw = min(measured.pv_kw, asked.pv_limit_kw)
        most_kvar = inverter.kvar_limit(pv_kw) if inverter else 0.0
        pv_kvar, battery_kvar = clip(asked.pv_kvar, -most_kvar, most_kvar), sum(asked.battery_kvar)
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
            model, scale, name = _OLDER_SOC if self._older else _SOC
            self.battery.show(model, scale, -2, {name: 100 * abs(measured.soc)})

    def setpoint(self) -> Setpoint | None:
        """`None` while no control is on."""
        power_w, limit_w = _power_w(self.battery), _limit_w(self.pv)
        pv_var, battery_var = _reactive_var(self.pv), _reactive_var(self.battery)
        if {power_w, limit_w, pv_var, battery_var} == {None}:
            return None
        phases = len(self._installation.phases)
        return Setpoint(
            -(power_w or 0) / 1000,
            math.inf if limit_w is None else limit_w / 1000,
            -(pv_var or 0) / 1000,
            (),
            (-battery_var / 1000 / phases,) * phases if battery_var else (),
        )

    def _show_output(self, unit: EmulatedUnit, kw: float, kvar: float) -> None:
        model, var = list(unit.blocks)[1], "VAr" if self._older else "Var"
        unit.show(model, "W_SF", 0, {"W": 1000 * kw})
        unit.show(model, f"{var}_SF", 0, {var: 1000 * kvar})


def _rating(kw: float) -> tuple[int, float]:
    """With its scale factor."""
    return max(math.ceil(math.log10(kw / 65)), 0), 1000 * kw


def _inverter(rating_kw: float, phases: int, storage: bool) -> dict[int, _Points]:
    controls: dict[str, float] = {"WSet_SF": 0, "VarSet_SF": 0, "WMaxLimPct_SF": -2}
    for stem in ("VarSet", "WSet" if storage else "WMaxLimPct"):
        controls |= {stem + end: 0 for end in ("", "Ena", "EnaRvrt", "RvrtTms")}
    controls |= {"VarSetMod": 4} | ({"WSetMod": 1} if storage else {"WMaxLimPct": 100})
    scale, watts = _rating(rating_kw)
    modes = 0b110 if storage else 0b101
    return {
        701: {"ACType": phases - 1, "St": 1, "InvSt": 3, "ConnSt": 1},
        702: {"W_SF": scale, "WMaxRtg": watts, "WMax": watts, "CtrlModes": modes},
        704: controls,
        **({713: {"Sta": 0}} if storage else {}),
    }


def _older_inverter(rating_kw: float, phases: int, storage: bool) -> dict[int, _Points]:
    scale, watts = _rating(rating_kw)
    reactive = dict.fromkeys(("VArWMaxPct", "VArPct_Mod", "VArPct_Ena", "VArPct_RvrtTms"), 0)
    limit = {"WMaxLimPct_SF": -2, "WMaxLimPct": 100, "WMaxLim_Ena": 0, "WMaxLimPct_RvrtTms": 0}
    window = {"InOutWRte_SF": -2, "InWRte": 100, "OutWRte": 100, "InOutWRte_RvrtTms": 0}
    charging = {"WChaMax_SF": scale, "WChaMax": watts, "StorCtl_Mod": 0, "ChaGriSet": 1}
    return {
        100 + phases: {"St": 4},
        121: {"WMax_SF": scale, "WMax": watts},
        123: {"VArPct_SF": -2, **reactive, **({} if storage else limit)},
        **({124: {**window, **charging}} if storage else {}),
    }


def _power_w(unit: EmulatedUnit | None) -> float | None:
    if unit and unit.get(704, "WSetEna") and unit.get(704, "WSetMod") == 1:
        return unit.get(704, "WSet")
    if unit and (mode := int(unit.get(124, "StorCtl_Mod"))):
        # The battery would rather idle, and goes no further from that than its limits make it.
        lowest = -unit.get(124, "InWRte") if mode & 1 else -100
        highest = unit.get(124, "OutWRte") if mode & 2 else 100
        return clip(0, lowest, highest) / 100 * unit.get(124, "WChaMax")
    return None


def _limit_w(unit: EmulatedUnit | None) -> float | None:
    if unit and unit.get(704, "WMaxLimPctEna"):
        return unit.get(704, "WMaxLimPct") / 100 * unit.get(702, "WMax")
    if unit and unit.get(123, "WMaxLim_Ena"):
        return unit.get(123, "WMaxLimPct") / 100 * unit.get(121, "WMax")
    return None


def _reactive_var(unit: EmulatedUnit | None) -> float | None:
    if unit and unit.get(704, "VarSetEna") and unit.get(704, "VarSetMod") == 4:
        return unit.get(704, "VarSet")
    if unit and unit.get(123, "VArPct_Ena") and unit.get(123, "VArPct_Mod") == 1:
        return unit.get(123, "VArWMaxPct") / 100 * unit.get(121, "WMax")
    return None
