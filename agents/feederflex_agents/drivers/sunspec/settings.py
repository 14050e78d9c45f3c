"""Where a home's SunSpec devices are, and how they are wired. `docs/inverters.md` explains it."""

from typing import Annotated, Literal

from pydantic import Field

from feederflex_physics.settings import Settings

NOMINAL_V = 230.0


class UnitSettings(Settings):
    """Makers differ on signs, so each can be turned round."""

    host: Annotated[str, Field(pattern=r"^[A-Za-z0-9:][A-Za-z0-9_.:-]{0,252}$")]
    port: Annotated[int, Field(ge=1, le=65_535)] = 502
    unit: Annotated[int, Field(ge=0, le=255)] = 1
    reverse_reactive: bool = False

    @property
    def place(self) -> str:
        return f"{self.host}:{self.port} unit {self.unit}"


class MeterSettings(UnitSettings):
    """`terminals` are the meter's, for each of the home's phases in turn."""

    reverse_active: bool = False
    terminals: Literal["a", "b", "c", "ab", "ba", "abc", "acb", "bac", "bca", "cab", "cba"] = "abc"


class SunSpecSettings(Settings):
    meter: MeterSettings | None = None  # only as a part of the kind `mixed`
    pv: UnitSettings | None = None
    battery: UnitSettings | None = None
    shadow: bool = True
    nominal_v: Annotated[float, Field(ge=50, le=1000)] = NOMINAL_V
    revert_steps: Annotated[int, Field(ge=2, le=60)] = 3
