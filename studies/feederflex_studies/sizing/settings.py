"""The choices of a sizing study. The defaults are those of the paper, where it has them."""

from typing import Annotated, Literal

from pydantic import Field, ValidationInfo, field_validator

from feederflex_physics.settings import Settings
from feederflex_sims.scenario.fields import Homes
from feederflex_studies.sizing.case import Reactive

# A study starts from a scenario loaded with these, so that any home's battery has been checked.
EVERY_HOME = {"battery.homes": "all"}
MAX_HORIZON_HOURS = 672
DEFAULT_UPDATE_HOURS = 6
Cost = Annotated[float, Field(gt=0, le=1e9)]
Share = Annotated[float, Field(gt=0, le=1)]


class SizingOptions(Settings):
    battery_cost: Cost = 100
    costs: Annotated[list[Cost], Field(max_length=50)] = Field(default=[])
    method: Literal["benders", "direct"] = "benders"
    horizon: Annotated[int, Field(ge=1, le=MAX_HORIZON_HOURS)] = 24
    update: Annotated[int, Field(ge=1)] | None = None
    buses: Homes = "all"
    max_kwh: Annotated[float, Field(ge=0.1, le=1e5)] = 200
    c_rate: Annotated[float, Field(ge=0.01, le=10)] = 1
    reactive: Reactive = "all"
    ageing: bool = False
    ageing_cost: Cost | None = None
    calendar_years: Annotated[float, Field(ge=1, le=100)] = 10
    end_of_life: Annotated[float, Field(gt=0, lt=1)] = 0.8
    interest: Annotated[float, Field(ge=0, le=1)] = 0
    gap: Share = 0.01
    value_gap: Share | None = None
    max_iterations: Annotated[int, Field(ge=1, le=10_000)] = 200

    @field_validator("update")
    @classmethod
    def _within_horizon(cls, update: int | None, info: ValidationInfo) -> int | None:
        if update and update > info.data.get("horizon", update):
            raise ValueError(f"{update} hours is longer than the horizon, {info.data['horizon']}")
        return update

    def cycle(self, span_hours: int) -> tuple[int, int]:
        """The horizon and the update cycle that apply to a span."""
        if self.method == "direct" or self.horizon >= span_hours:
            return span_hours, span_hours
        return self.horizon, self.update or min(DEFAULT_UPDATE_HOURS, self.horizon)

    @property
    def all_costs(self) -> list[float]:
        """The main one first."""
        return list(dict.fromkeys([self.battery_cost, *sorted(self.costs)]))

    def ageing_price(self, battery_cost: float) -> float:
        """What the controller pays for a kWh of lost capacity."""
        return self.ageing_cost or battery_cost * self.ageing
