"""The tables of a scenario that make things go wrong. `docs/faults.md` explains them."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from feederflex_physics.settings import Settings
from feederflex_sims.scenario.fields import Fraction, Homes

MAX_EPISODES = 1000
Delay = Annotated[float, Field(ge=0, le=3600)]


class Episode(Settings):
    """It begins `after_s` into the trial. Without `for_s` it lasts to the end."""

    after_s: Annotated[float, Field(ge=0, le=1e9)]
    for_s: Annotated[float, Field(gt=0, le=1e9)] | None = None


class Partition(Episode):
    homes: Homes = "all"


class LinkTable(Settings):
    """Between each home and the coordinator, in each direction."""

    loss: Fraction = 0
    delay_s: Delay = 0
    jitter_s: Delay = 0
    duplication: Fraction = 0
    partitions: list[Partition] = Field(default=[], max_length=MAX_EPISODES)


class Crash(Episode):
    homes: Homes = "none"
    coordinator: bool = False

    @model_validator(mode="after")
    def _has_a_victim(self) -> Self:
        if self.homes == "none" and not self.coordinator:
            raise ValueError("say what crashes: homes, or coordinator = true")
        return self


class MeterFailure(Episode):
    homes: Homes = "all"
    kind: Literal["stuck", "nan", "spike"]


class MeterTable(Settings):
    """Noise is a standard deviation."""

    noise_pu: Annotated[float, Field(ge=0, le=0.05)] = 0
    noise_kw: Annotated[float, Field(ge=0, le=100)] = 0
    failures: list[MeterFailure] = Field(default=[], max_length=MAX_EPISODES)
