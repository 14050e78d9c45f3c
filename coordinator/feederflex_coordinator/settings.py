"""How the coordinator is tuned. These records are also the `[coordinator]` tables of a scenario."""

from typing import Annotated, Literal

from pydantic import Field

from feederflex_physics.settings import Settings

MAX_STIFFNESS = 1e6


class MeterSettings(Settings):
    sustained_s: Annotated[float, Field(ge=0)] = 120
    power_factor_step: Annotated[float, Field(gt=0, le=0.5)] = 0.02
    power_factor_min: Annotated[float, Field(gt=0, le=1)] = 0.9
    release_margin_pu: Annotated[float, Field(ge=0, le=0.1)] = 0.005


class CoordinatorSettings(Settings):
    command_lifetime_s: Annotated[float, Field(gt=0, le=86_400)] = 300
    margin_pu: Annotated[float, Field(ge=0, le=0.05)] = 0.002
    loading_margin: Annotated[float, Field(ge=0, le=0.5)] = 0.01
    critical_tolerance_pu_per_kw: Annotated[float, Field(ge=0)] = 0.001
    reactive_balance: Annotated[float, Field(ge=0, le=2)] = 0.5
    curtailment: bool = False
    feedback: bool = True
    learning: bool = True
    head_meter: bool = False
    model: Annotated[str, Field(min_length=1)] = "exact"
    meters: MeterSettings = MeterSettings()


class CentralOptions(Settings):
    objective: Literal["net-energy", "bills"] = "bills"
    robust: bool = True
    ageing_cost: Annotated[float, Field(ge=0, le=1e9)] = 400
    horizon_hours: Annotated[int, Field(ge=2, le=24)] = 24
    losses: Literal["lp", "milp"] = "lp"
    deadline_s: Annotated[float, Field(gt=0)] = 5


class EnvelopeOptions(Settings):
    sharing: Literal["equal", "most-total"] = "equal"
    refresh_s: Annotated[float, Field(gt=0, le=3600)] = 300
    day_ahead_only: bool = False
    update_hours: Annotated[int, Field(ge=1, le=24)] = 12


class NegotiatedOptions(Settings):
    rounds: Annotated[int, Field(ge=1, le=1000)] = 100
    stiffness: Annotated[float, Field(gt=0, le=MAX_STIFFNESS)] = 0.1
    tolerance_kw: Annotated[float, Field(gt=0)] = 0.01
