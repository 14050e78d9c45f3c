"""What a pandapower transformer's taps do to its ratio: by steps, or from a table."""

import cmath
import math
from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, PositiveFloat


class Tap(BaseModel):
    """`ratio` and `degree` are not pandapower's columns. They come from its tap table."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)
    side: Literal["hv", "lv"] = "hv"
    changer_type: Literal["Ratio", "Symmetrical", "Ideal", "Tabular"] = "Ratio"
    pos: float | None = None
    neutral: float = 0
    step_percent: float = 0
    step_degree: float = 0
    ratio: PositiveFloat = 1
    degree: float = 0

    @classmethod
    def of(cls, row: Mapping[str, Any], prefix: str = "tap_") -> Self:
        given = {key: row[prefix + key] for key in cls.model_fields if prefix + key in row}
        # As files from before pandapower 3 put it.
        is_ideal = row.get(f"{prefix}phase_shifter") in (True, "True")
        return cls.model_validate(given | ({"changer_type": "Ideal"} if is_ideal else {}))

    @property
    def factor(self) -> complex:
        """On the rated voltage of its side."""
        steps = 0 if self.pos is None else self.pos - self.neutral
        change = steps * self.step_percent / 100
        if self.changer_type == "Tabular":
            return cmath.rect(self.ratio, math.radians(self.degree))
        if self.changer_type == "Ideal":
            return cmath.rect(
                1, math.radians(steps * self.step_degree) or 2 * math.asin(change / 2)
            )
        return 1 + cmath.rect(change, math.radians(self.step_degree))


def with_tap_table(row: dict[str, Any], table: Mapping[int, Mapping[str, Any]]) -> dict[str, Any]:
    """With the ratio, the angle and the impedances that the table has for the tap's position."""
    if str(row.get("tap_dependency_table")).lower() not in ("true", "1", "1.0"):
        return row
    wanted = row.get("id_characteristic_table"), row.get("tap_pos")
    for step in table.values():
        if (step.get("id_characteristic"), step.get("step")) == wanted:
            stated = {k: v for k, v in step.items() if k.startswith("vk") and v not in (None, "")}
            tap = {"tap_ratio": step.get("voltage_ratio"), "tap_degree": step.get("angle_deg")}
            return (
                row | stated | tap | {"tap_dependency_table": False, "tap_changer_type": "Tabular"}
            )
    raise LookupError(f"trafo_characteristic_table has no step {wanted[1]} for id {wanted[0]}")
