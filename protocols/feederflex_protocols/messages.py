"""The control protocol's messages. `docs/protocol.md` is their specification.

Invariants:

- Times in a message are on the agent's clock, so the two ends need not agree on the time.
- Per-phase values have one entry for each phase in the household's `Hello`, in that order.
- Power is positive when drawn from the grid, and reactive power when absorbed.
- A released field keeps its meaning. New fields have defaults, and unknown ones are ignored.
"""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field

MAX_POWER_KW = 1e6

Name = Annotated[str, Field(strict=True, min_length=1, max_length=200)]
Text = Annotated[str, Field(strict=True, max_length=1000)]
Count = Annotated[int, Field(strict=True, ge=0, lt=2**63)]
Seconds = Annotated[float, Field(strict=True, ge=0, le=1e11)]
Power = Annotated[float, Field(strict=True, ge=-MAX_POWER_KW, le=MAX_POWER_KW)]
Magnitude = Annotated[float, Field(strict=True, ge=0, le=MAX_POWER_KW)]
Fraction = Annotated[float, Field(strict=True, ge=0, le=1)]
PowerFactor = Annotated[float, Field(strict=True, gt=0, le=1)]
Voltage = Annotated[float, Field(strict=True, ge=0, le=10)]
Phase = Annotated[int, Field(strict=True, ge=0, le=2)]
Phases = Annotated[tuple[Phase, ...], Field(min_length=1, max_length=3)]
PhasePowers = Annotated[tuple[Power, ...], Field(max_length=3)]


@dataclass(frozen=True, slots=True)
class Hello:
    """An agent asks to join. It repeats this until it is welcomed."""

    household: Name
    phases: Phases
    pv_phases: Annotated[tuple[Phase, ...], Field(max_length=3)] = ()


@dataclass(frozen=True, slots=True)
class Report:
    """The last step as metered, the coming step as intended, and the support on offer.

    `next_kw` and `next_kvar` are what the home will draw if it is asked for nothing.
    """

    household: Name
    time_s: Seconds
    voltage_pu: Annotated[tuple[Voltage, ...], Field(max_length=3)]
    grid_kw: PhasePowers
    grid_kvar: PhasePowers
    next_kw: PhasePowers
    next_kvar: PhasePowers
    shift_min_kw: Annotated[Power, Field(le=0)] = 0.0
    shift_max_kw: Magnitude = 0.0
    pv_kvar_max: Magnitude = 0.0
    curtailable_kw: Magnitude = 0.0
    sequence: Count = 0


@dataclass(frozen=True, slots=True)
class Welcome:
    """The agent is a member for this epoch, and should report at least this often."""

    epoch: Count
    report_every_s: Seconds


@dataclass(frozen=True, slots=True)
class Refusal:
    """A message was not accepted. After `not-joined`, the agent says `Hello` again."""

    reason: Literal["not-joined", "unknown-household", "wrong-phases", "version"]
    detail: Text = ""


@dataclass(frozen=True, slots=True)
class Request:
    """What the coordinator asks of a home. Whatever is left out stays the home's own choice."""

    battery_kw: Power | None = None
    shift_kw: PhasePowers | None = None
    battery_kvar: PhasePowers | None = None
    pv_kvar: Power | None = None
    pv_power_factor: PowerFactor | None = None
    export_limit_kw: Magnitude | None = None


NO_REQUEST = Request()


@dataclass(frozen=True, slots=True)
class Command:
    """A request that replaces all earlier ones, and holds until `expires_s`."""

    epoch: Count
    sequence: Annotated[Count, Field(ge=1)]
    expires_s: Seconds
    request: Request = NO_REQUEST


Upstream = Hello | Report
Downstream = Welcome | Refusal | Command
Message = Upstream | Downstream
# A message to an agent, after the name of its household.
Addressed = tuple[str, Downstream]
