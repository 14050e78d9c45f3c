"""The control protocol's messages. `docs/protocol.md` is their specification.

Invariants:

- Times in a message are on the agent's clock, so the two ends need not agree on the time.
- Per-phase values have one entry for each phase in the household's `Hello`, in that order.
- Power is positive when drawn from the grid, and reactive power when absorbed.
- A released field keeps its meaning. New fields have defaults, and unknown ones are ignored.
"""

from collections.abc import Sized
from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field

MAX_POWER_KW = 1e6
MAX_INTERVALS = 1000
MAX_READINGS = 200
MAX_EVENTS = 20
# A live low-voltage network is never outside this, so a reading that is must be wrong.
PLAUSIBLE_PU = (0.5, 1.5)

Name = Annotated[str, Field(strict=True, min_length=1, max_length=200)]
Text = Annotated[str, Field(strict=True, max_length=1000)]
Count = Annotated[int, Field(strict=True, ge=0, lt=2**63)]
Seconds = Annotated[float, Field(strict=True, ge=0, le=1e11)]
Power = Annotated[float, Field(strict=True, ge=-MAX_POWER_KW, le=MAX_POWER_KW)]
Magnitude = Annotated[float, Field(strict=True, ge=0, le=MAX_POWER_KW)]
Fraction = Annotated[float, Field(strict=True, ge=0, le=1)]
PowerFactor = Annotated[float, Field(strict=True, gt=0, le=1)]
Voltage = Annotated[float, Field(strict=True, ge=0, le=10)]
Component = Annotated[float, Field(strict=True, ge=-10, le=10)]
Phase = Annotated[int, Field(strict=True, ge=0, le=2)]
Phases = Annotated[tuple[Phase, ...], Field(min_length=1, max_length=3)]
Flag = Annotated[bool, Field(strict=True)]
PhaseVoltages = Annotated[tuple[Voltage, ...], Field(max_length=3)]
PhasePowers = Annotated[tuple[Power, ...], Field(max_length=3)]
Positive = Annotated[Magnitude, Field(gt=0)]
Price = Annotated[float, Field(strict=True, ge=-1e9, le=1e9)]
Step = Annotated[Seconds, Field(ge=1, le=86_400)]
Powers = Annotated[tuple[Power, ...], Field(min_length=1, max_length=MAX_INTERVALS)]
Magnitudes = Annotated[tuple[Magnitude, ...], Field(min_length=1, max_length=MAX_INTERVALS)]
Prices = Annotated[tuple[Price, ...], Field(min_length=1, max_length=MAX_INTERVALS)]


def _require_one_length(*series: Sized) -> None:
    if len(set(map(len, series))) > 1:
        raise ValueError("the series differ in length")


@dataclass(frozen=True, slots=True)
class CellSheet:
    """The parameters of a battery's nonlinear model."""

    open_circuit_v: Positive
    resistance_ohm: Magnitude
    available_share: PowerFactor
    recovery_per_hour: Positive


@dataclass(frozen=True, slots=True)
class BatterySheet:
    """A battery and its owner's terms. `ageing` holds the planes of its ageing map's hull."""

    capacity_kwh: Positive
    power_kw: Positive
    efficiency: PowerFactor
    soc_min: Fraction
    soc_max: Fraction
    export: Flag = True
    wear_cost: Magnitude = 0.0
    ageing: Annotated[tuple[tuple[Power, Power, Power], ...], Field(max_length=32)] = ()
    cells: CellSheet | None = None


@dataclass(frozen=True, slots=True)
class Equipment:
    """What a home discloses in the modes where the coordinator plans for it."""

    load_phases: Phases
    pv_kva: Magnitude = 0.0
    battery: BatterySheet | None = None


@dataclass(frozen=True, slots=True)
class State:
    """Behind the meter, now. `battery_kw` is what the battery did in the last step."""

    load_kw: Power
    pv_kw: Magnitude
    soc: Fraction
    battery_kw: Power


@dataclass(frozen=True, slots=True)
class Hello:
    """An agent asks to join. It repeats this until it is welcomed.

    `lacks` names what its equipment cannot do. Names that are not known are ignored.
    """

    household: Name
    phases: Phases
    pv_phases: Annotated[tuple[Phase, ...], Field(max_length=3)] = ()
    equipment: Equipment | None = None
    lacks: Annotated[tuple[Name, ...], Field(max_length=16)] | None = None


@dataclass(frozen=True, slots=True)
class Report:
    """The last step as metered, the coming step as intended, and the support on offer.

    `next_kw` and `next_kvar` are what the home will draw if it is asked for nothing. `bridged`
    says that the meter has failed, and that its values are the agent's estimates.
    """

    household: Name
    time_s: Seconds
    voltage_pu: PhaseVoltages
    grid_kw: PhasePowers
    grid_kvar: PhasePowers
    next_kw: PhasePowers
    next_kvar: PhasePowers
    shift_min_kw: Annotated[Power, Field(le=0)] = 0.0
    shift_max_kw: Magnitude = 0.0
    pv_kvar_max: Magnitude = 0.0
    curtailable_kw: Magnitude = 0.0
    sequence: Count = 0
    envelope_sequence: Count = 0
    state: State | None = None
    bridged: Flag | None = None


@dataclass(frozen=True, slots=True)
class Forecast:
    """Means over even intervals from `start_s`. `pv_sigma_kw` is the PV's standard error."""

    household: Name
    start_s: Seconds
    step_s: Step
    load_kw: Powers
    load_kvar: Powers
    pv_kw: Magnitudes
    pv_sigma_kw: Magnitudes
    buy_price: Prices
    sell_price: Prices

    def __post_init__(self) -> None:
        powers = self.load_kw, self.load_kvar, self.pv_kw, self.pv_sigma_kw
        _require_one_length(*powers, self.buy_price, self.sell_price)


@dataclass(frozen=True, slots=True)
class Proposal:
    """The power that a home plans to draw on each phase, in even intervals up to `end_s`.

    Round 0 is its own best plan. A later round answers the `Offer` of that number.
    """

    household: Name
    round: Count
    end_s: Seconds
    step_s: Step
    grid_kw: Annotated[tuple[Powers, ...], Field(min_length=1, max_length=3)]
    flexible: Flag = True

    def __post_init__(self) -> None:
        _require_one_length(*self.grid_kw)


@dataclass(frozen=True, slots=True)
class Reading:
    """For the trial log: what a home measured at `time_s`, and how the step before had gone.

    `events` holds the time, kind and detail of what the agent has noted since its last reading.
    """

    number: Count
    time_s: Seconds
    load_kw: Power
    load_kvar: Power
    pv_kw: Power
    soc: Fraction
    voltage_pu: PhaseVoltages
    grid_kw: PhasePowers
    grid_kvar: PhasePowers
    battery_kw: Power
    fallback: Flag = False
    bridged: Flag = False
    events: Annotated[tuple[tuple[Seconds, Name, Text], ...], Field(max_length=MAX_EVENTS)] = ()

    def __post_init__(self) -> None:
        _require_one_length(self.voltage_pu, self.grid_kw, self.grid_kvar)


@dataclass(frozen=True, slots=True)
class Backlog:
    """The oldest readings that have no `Receipt` yet. No strategy sees them."""

    household: Name
    readings: Annotated[tuple[Reading, ...], Field(min_length=1, max_length=MAX_READINGS)]


@dataclass(frozen=True, slots=True)
class Receipt:
    """The readings up to this number are on the coordinator's disk."""

    number: Count


@dataclass(frozen=True, slots=True)
class Welcome:
    """The agent is a member for this epoch, and should report at least this often."""

    epoch: Count
    report_every_s: Seconds


@dataclass(frozen=True, slots=True)
class Refusal:
    """A message was not accepted. After `not-joined`, the agent says `Hello` again."""

    reason: Literal[
        "not-joined",
        "unknown-household",
        "wrong-equipment",
        "wrong-name",
        "wrong-phases",
        "version",
    ]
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
    pv_limit_kw: Magnitude | None = None
    voltage_dq_pu: tuple[Component, Component] | None = None
    load_share: Fraction | None = None


NO_REQUEST = Request()


@dataclass(frozen=True, slots=True)
class Command:
    """A request that replaces all earlier ones, and holds until `expires_s`."""

    epoch: Count
    sequence: Annotated[Count, Field(ge=1)]
    expires_s: Seconds
    request: Request = NO_REQUEST


@dataclass(frozen=True, slots=True)
class Envelope:
    """Limits on each of a home's phases, in even intervals from `start_s`.

    They outlast commands, and the defaults hold from their end until another envelope comes.
    """

    epoch: Count
    sequence: Annotated[Count, Field(ge=1)]
    start_s: Seconds
    step_s: Step
    import_kw: Annotated[tuple[Magnitudes, ...], Field(min_length=1, max_length=3)]
    export_kw: Annotated[tuple[Magnitudes, ...], Field(min_length=1, max_length=3)]
    default_import_kw: Annotated[tuple[Magnitude, ...], Field(max_length=3)]
    default_export_kw: Annotated[tuple[Magnitude, ...], Field(max_length=3)]

    def __post_init__(self) -> None:
        _require_one_length(
            self.import_kw, self.export_kw, self.default_import_kw, self.default_export_kw
        )
        _require_one_length(*self.import_kw, *self.export_kw)


@dataclass(frozen=True, slots=True)
class Offer:
    """Asks for the plan that is cheapest with this added, per hour, on each phase:

        price · power + stiffness / 2 · (power - target)²

    The intervals end where those of the home's `Proposal` do.
    """

    epoch: Count
    round: Annotated[Count, Field(ge=1)]
    price: Annotated[tuple[Prices, ...], Field(min_length=1, max_length=3)]
    target_kw: Annotated[tuple[Powers, ...], Field(min_length=1, max_length=3)]
    stiffness: Positive

    def __post_init__(self) -> None:
        _require_one_length(self.price, self.target_kw)
        _require_one_length(*self.price, *self.target_kw)


Upstream = Hello | Report | Forecast | Proposal
Downstream = Welcome | Refusal | Command | Envelope | Offer
# Readings and receipts share the link, but pass between the services, and never reach a core.
Message = Upstream | Backlog | Downstream | Receipt
# A message to an agent, after the name of its household.
Addressed = tuple[str, Downstream]
