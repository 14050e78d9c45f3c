"""An emulated home whose inverters have models 101 to 124 in place of 701 to 713."""

from feederflex_physics.converter import clip
from feederflex_sims.emulator.home import EmulatedHome
from feederflex_sims.emulator.unit import Switch


class OlderHome(EmulatedHome):
    switches = (
        Switch(123, "WMaxLim_Ena", "WMaxLimPct", "WMaxLimPct_RvrtTms"),
        Switch(123, "VArPct_Ena", "VArWMaxPct", "VArPct_RvrtTms"),
        Switch(124, "StorCtl_Mod", "InWRte", "InOutWRte_RvrtTms"),
    )

    def _models(self, rating_kw, phases, storage):
        watts = 1000 * rating_kw
        reactive = dict.fromkeys(("VArWMaxPct", "VArPct_Mod", "VArPct_Ena", "VArPct_RvrtTms"), 0)
        limit = {"WMaxLimPct_SF": -2, "WMaxLimPct": 100, "WMaxLim_Ena": 0, "WMaxLimPct_RvrtTms": 0}
        window = {"InOutWRte_SF": -2, "InWRte": 100, "OutWRte": 100, "InOutWRte_RvrtTms": 0}
        charging = {"WChaMax_SF": 0, "WChaMax": watts, "StorCtl_Mod": 0, "ChaGriSet": 1}
        return {
            100 + phases: {"St": 4},
            121: {"WMax_SF": 0, "WMax": watts},
            123: {"VArPct_SF": -2, **reactive, **({} if storage else limit)},
            **({124: window | charging} if storage else {}),
        }

    def _show_output(self, unit, kw, kvar):
        model = list(unit.blocks)[1]
        unit.show(model, "W_SF", 0, {"W": 1000 * kw})
        unit.show(model, "VAr_SF", 0, {"VAr": 1000 * kvar})

    def _show_soc(self, unit, percent):
        unit.show(124, "ChaState_SF", -2, {"ChaState": percent})

    def _power_w(self, unit):
        if not (mode := int(unit.get(124, "StorCtl_Mod"))):
            return None
        # The battery would rather idle, and goes no further from that than its limits make it.
        lowest = -unit.get(124, "InWRte") if mode & 1 else -100
        highest = unit.get(124, "OutWRte") if mode & 2 else 100
        return clip(0, lowest, highest) / 100 * unit.get(124, "WChaMax")

    def _limit_w(self, unit):
        on = unit.get(123, "WMaxLim_Ena")
        return unit.get(123, "WMaxLimPct") / 100 * unit.get(121, "WMax") if on else None

    def _reactive_var(self, unit):
        on = unit.get(123, "VArPct_Ena") and unit.get(123, "VArPct_Mod") == 1
        return unit.get(123, "VArWMaxPct") / 100 * unit.get(121, "WMax") if on else None
