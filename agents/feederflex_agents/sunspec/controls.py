"""The ways in which SunSpec sets active power, reactive power and a limit on output.

Values are in W and var, positive when delivered to the grid, as SunSpec has them.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from feederflex_agents.sunspec.models import Block
from feederflex_physics.converter import clip

Quantity = Literal["power", "reactive", "limit"]


@dataclass(frozen=True)
class Control:
    """`points` take the value, each with its sign, and `mode` says how to read them.

    With `percent_of`, they are shares of that rating. `on` switches `enable` on. When `timer` runs
    out the control ends, provided that `then` is 0 where the model has it.
    """

    model: int
    points: Mapping[str, int]
    enable: str
    timer: str
    then: str = ""
    mode: Mapping[str, int] = field(default_factory=dict)
    percent_of: Literal["power", "reactive", "charge"] | None = None
    on: int = 1

    @property
    def name(self) -> str:
        return f"{self.model}.{next(iter(self.points))}"

    def is_in(self, block: Block, ratings: Mapping[str, float]) -> bool:
        rated = self.percent_of is None or self.percent_of in ratings
        return rated and all(block.get(name) is not None for name in (*self.points, self.enable))

    def setting(self, block: Block, value: float, ratings: Mapping[str, float]) -> dict[str, float]:
        """It is switched on last, so that it never acts on a value left from before."""
        if self.percent_of:
            value = clip(100 * value / ratings[self.percent_of], -100, 100)
        mode = {name: each for name, each in self.mode.items() if block.get(name) is not None}
        values = {name: sign * value for name, sign in self.points.items()}
        return {**mode, **values, self.enable: self.on}

    def arming(self, block: Block, revert_s: int) -> dict[str, float]:
        then = {self.then: 0} if block.get(self.then) is not None else {}
        return {**then, self.timer: revert_s}


def _der(stem: str) -> tuple[str, str, str]:
    return f"{stem}Ena", f"{stem}RvrtTms", f"{stem}EnaRvrt"


_VAR = "VArPct_Ena", "VArPct_RvrtTms", ""
# The first that a device implements is used.
CONTROLS: dict[Quantity, tuple[Control, ...]] = {
    "power": (
        Control(704, {"WSet": 1}, *_der("WSet"), {"WSetMod": 1}),
        Control(704, {"WSetPct": 1}, *_der("WSet"), {"WSetMod": 0}, "power"),
        # 124 has only limits on charge and discharge. Closed to one point, they set the power.
        Control(
            124,
            {"OutWRte": 1, "InWRte": -1},
            "StorCtl_Mod",
            "InOutWRte_RvrtTms",
            "",
            {},
            "charge",
            3,
        ),
    ),
    "reactive": (
        Control(704, {"VarSet": 1}, *_der("VarSet"), {"VarSetMod": 4}),
        Control(704, {"VarSetPct": 1}, *_der("VarSet"), {"VarSetMod": 0}, "power"),
        Control(123, {"VArWMaxPct": 1}, *_VAR, {"VArPct_Mod": 1}, "power"),
        Control(123, {"VArMaxPct": 1}, *_VAR, {"VArPct_Mod": 2}, "reactive"),
    ),
    "limit": (
        Control(704, {"WMaxLimPct": 1}, *_der("WMaxLimPct"), {}, "power"),
        Control(123, {"WMaxLimPct": 1}, "WMaxLim_Ena", "WMaxLimPct_RvrtTms", "", {}, "power"),
    ),
}
# Where each rating may be. A setting comes before the nameplate, since percentages are of that.
RATINGS = {
    "power": ((702, "WMax"), (121, "WMax"), (702, "WMaxRtg"), (120, "WRtg")),
    "reactive": ((121, "VArMaxQ1"), (120, "VArRtgQ1")),
    "charge": ((124, "WChaMax"),),
}
# The bit of 702.CtrlModes by which a device says that it has a control of 704.
MODE_BITS: dict[Quantity, int] = {"limit": 0, "power": 1, "reactive": 2}
