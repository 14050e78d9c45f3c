"""The ways in which SunSpec sets active power, reactive power and a limit on output.

Values are in W and var, positive when delivered to the grid, as SunSpec has them.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from feederflex_agents.drivers.sunspec.models import Block

Quantity = Literal["power", "reactive", "limit"]
# The models and points where a rating may be. The first that has a value counts.
Rating = tuple[tuple[int, str], ...]

# A setting comes before the nameplate, and each generation of models looks to its own first.
RATED_W: Rating = (702, "WMax"), (121, "WMax"), (702, "WMaxRtg"), (120, "WRtg")
_OLDER_W: Rating = (121, "WMax"), (702, "WMax"), (120, "WRtg"), (702, "WMaxRtg")
_DELIVERED_VAR: Rating = (121, "VArMaxQ1"), (120, "VArRtgQ1")
_ABSORBED_VAR: Rating = (121, "VArMaxQ4"), (120, "VArRtgQ4")
_BOTH_LIMITS = 0b11  # of 124.StorCtl_Mod: on charge and on discharge


@dataclass(frozen=True)
class Control:
    """`points` take the value, each with its sign, and `mode` says how to read them.

    With `percent_of`, they are shares of that rating, or if negative, of `negative_of` where the
    device has it. `on` switches `enable` on. When `timer` runs out the control ends, provided that
    `then` is 0 where the model has it.
    """

    model: int
    points: Mapping[str, int]
    enable: str
    timer: str
    then: str = ""
    mode: Mapping[str, int] = field(default_factory=dict)
    percent_of: Rating = ()
    negative_of: Rating = ()
    on: int = 1

    @property
    def name(self) -> str:
        return f"{self.model}.{next(iter(self.points))}"

    @property
    def window(self) -> str:
        """In 123 and 124, a new value starts at a random moment within this many seconds."""
        return self.timer.replace("RvrtTms", "WinTms")

    def is_in(self, block: Block) -> bool:
        return all(block.get(name) is not None for name in (*self.points, self.enable))

    def base_of(self, value: float) -> Rating:
        return (*self.negative_of, *self.percent_of) if value < 0 else self.percent_of

    def setting(self, block: Block, value: float) -> dict[str, float]:
        """It is switched on last, so that it never acts on a value left from before.

        A mode that is right already is not written, since some devices have only the one.
        """
        mode = {k: each for k, each in self.mode.items() if block.get(k) not in (None, each)}
        values = {name: sign * value for name, sign in self.points.items()}
        return {**mode, **values, self.enable: self.on}

    def arming(self, block: Block, revert_s: int) -> dict[str, float]:
        then = {self.then: 0} if block.get(self.then) is not None else {}
        return {**then, self.timer: revert_s}


def _in_704(stem: str, point: str, mode: int | None, percent_of: Rating = ()) -> Control:
    modes = {} if mode is None else {f"{stem}Mod": mode}
    switches = f"{stem}Ena", f"{stem}RvrtTms", f"{stem}EnaRvrt"
    return Control(704, {point: 1}, *switches, modes, percent_of)


def _reactive_in_123(
    point: str, mode: int, percent_of: Rating, negative_of: Rating = ()
) -> Control:
    switches = "VArPct_Ena", "VArPct_RvrtTms", ""
    return Control(123, {point: 1}, *switches, {"VArPct_Mod": mode}, percent_of, negative_of)


# The first that a device implements is used.
CONTROLS: dict[Quantity, tuple[Control, ...]] = {
    "power": (
        _in_704("WSet", "WSet", 1),
        _in_704("WSet", "WSetPct", 0, RATED_W),
        # 124 has only limits on charge and discharge. Closed to one point, they set the power.
        # The model has no rating for discharge. Fronius documents WChaMax as the base of both.
        Control(
            124,
            {"OutWRte": 1, "InWRte": -1},
            "StorCtl_Mod",
            "InOutWRte_RvrtTms",
            percent_of=((124, "WChaMax"),),
            on=_BOTH_LIMITS,
        ),
    ),
    "reactive": (
        _in_704("VarSet", "VarSet", 4),
        _in_704("VarSet", "VarSetPct", 0, RATED_W),
        _reactive_in_123("VArWMaxPct", 1, _OLDER_W),
        _reactive_in_123("VArMaxPct", 2, _DELIVERED_VAR, _ABSORBED_VAR),
    ),
    "limit": (
        _in_704("WMaxLimPct", "WMaxLimPct", None, RATED_W),
        Control(123, {"WMaxLimPct": 1}, "WMaxLim_Ena", "WMaxLimPct_RvrtTms", percent_of=_OLDER_W),
    ),
}
# The bit of 702.CtrlModes by which a device says that it has a control of 704.
MODE_BITS: dict[Quantity, int] = {"limit": 0, "power": 1, "reactive": 2}
