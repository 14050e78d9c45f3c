"""The control protocol's messages. `docs/protocol.md` is their specification.

Invariants:

- Times in a message are on the agent's clock, so the two ends need not agree on the time.
- Per-phase values have one entry for each phase in the household's `Hello`, in that order.
- Power is positive when drawn from the grid, and reactive power when absorbed.
- A released field keeps its meaning. New fields have defaults, and unknown ones are ignored.
"""

from collections.abc import Sized
from typing import Annotated, Literal

from msgspec import Meta, Struct, field

VERSION = 1
MAX_POWER_KW = 1e6
MAX_INTERVALS = 1000
MAX_READINGS = 200
MAX_SERIES_VALUES = 4000
MAX_EVENTS = 20
MAX_MODES = 32
MAX_ALARMS, MAX_ALARM_CHARACTERS = 16, 400
# A live low-voltage network is never outside this, so a reading that is must be wrong.
PLAUSIBLE_PU = (0.5, 1.5)
# The meter at the transformer's low-voltage side joins under this name, and reports like a home.
HEAD_METER = "head meter"

Name = Annotated[str, Meta(min_length=1, max_length=200)]
Text = Annotated[str, Meta(max_length=1000)]
Count = Annotated[int, Meta(ge=0, le=2**63 - 1)]
Ordinal = Annotated[int, Meta(ge=1, le=2**63 - 1)]
Seconds = Annotated[float, Meta(ge=0, le=1e11)]
Power = Annotated[float, Meta(ge=-MAX_POWER_KW, le=MAX_POWER_KW)]
Magnitude = Annotated[float, Meta(ge=0, le=MAX_POWER_KW)]
Fraction = Annotated[float, Meta(ge=0, le=1)]
PowerFactor = Annotated[float, Meta(gt=0, le=1)]
Voltage = Annotated[float, Meta(ge=0, le=10)]
Component = Annotated[float, Meta(ge=-10, le=10)]
Phase = Annotated[int, Meta(ge=0, le=2)]
Phases = Annotated[tuple[Phase, ...], Meta(min_length=1, max_length=3)]
PhaseVoltages = Annotated[tuple[Voltage, ...], Meta(max_length=3)]
PhasePowers = Annotated[tuple[Power, ...], Meta(max_length=3)]
Positive = Annotated[float, Meta(gt=0, le=MAX_POWER_KW)]
Price = Annotated[float, Meta(ge=-1e9, le=1e9)]
Step = Annotated[float, Meta(ge=1, le=86_400)]
Powers = Annotated[tuple[Power, ...], Meta(min_length=1, max_length=MAX_INTERVALS)]
Magnitudes = Annotated[tuple[Magnitude, ...], Meta(min_length=1, max_length=MAX_INTERVALS)]
Prices = Annotated[tuple[Price, ...], Meta(min_length=1, max_length=MAX_INTERVALS)]


def _require_one_length(*series: Sized) -> None:
    if len(set(map(len, series))) > 1:
        raise ValueError("the series differ in length")


class Record(Struct, frozen=True, omit_defaults=True, gc=False):
    """A message or a part of one. Its ranges are checked when it is decoded, not when it is made.

    Records hold no cycles, so the garbage collector need not watch the millions that a trial makes.
    """


class Versioned(Record, frozen=True, kw_only=True, tag_field="type", tag=str.lower):
    """A whole message, which names its type and the protocol's version."""

    v: int = field(default_factory=VERSION.__int__)  # a plain default would be left out


class CellSheet(Record, frozen=True):
    """The parameters of a battery's nonlinear model."""

    open_circuit_v: Positive
    resistance_ohm: Magnitude
    available_share: PowerFactor
    recovery_per_hour: Positive


class BatterySheet(Record, frozen=True):
    """A battery and its owner's terms. `ageing` holds the planes of its ageing map's hull."""

    capacity_kwh: Positive
    power_kw: Positive
    efficiency: PowerFactor
    soc_min: Fraction
    soc_max: Fraction
    export: bool = True
    wear_cost: Magnitude = 0.0
    ageing: Annotated[tuple[tuple[Power, Power, Power], ...], Meta(max_length=32)] = ()
    cells: CellSheet | None = None


class Connected(Record, frozen=True):
    """The share of a device's power on each of the home's phases. Unknown devices are ignored."""

    device: Name
    shares: Annotated[tuple[Fraction, ...], Meta(min_length=1, max_length=3)]

    def __post_init__(self) -> None:
        if abs(sum(self.shares) - 1) > 1e-3:
            raise ValueError("a device's shares should sum to 1")


# Only for devices that are not where `load_phases`, `pv_phases` and `phases` put them.
Wiring = Annotated[tuple[Connected, ...], Meta(max_length=16)]


def shares_of(device: str, wiring: Wiring | None) -> tuple[float, ...]:
    return next((each.shares for each in wiring or () if each.device == device), ())


class Equipment(Record, frozen=True):
    """What a home discloses in the modes where the coordinator plans for it."""

    load_phases: Phases
    pv_kva: Magnitude = 0.0
    battery: BatterySheet | None = None
    wiring: Wiring | None = None


class State(Record, frozen=True):
    """Behind the meter, now. `battery_kw` is what the battery did in the last step.

    `recovery_kw` is the least that it would like to charge, since it is below its minimum.
    """

    load_kw: Power
    pv_kw: Magnitude
    soc: Fraction
    battery_kw: Power
    recovery_kw: Magnitude = 0.0


class Alarm(Record, frozen=True):
    """A trouble that has stood since `since_s`. A `critical` one makes its service unhealthy."""

    name: Annotated[str, Meta(max_length=MAX_ALARM_CHARACTERS)]
    text: Annotated[str, Meta(max_length=MAX_ALARM_CHARACTERS)]
    since_s: Seconds
    critical: bool = False


# All that stand at a home. They pass between the services, and no core looks at them.
HomeAlarms = Annotated[tuple[Alarm, ...], Meta(max_length=MAX_ALARMS)]


class Hello(Versioned, frozen=True):
    """An agent asks to join. It repeats this until it is welcomed.

    `lacks` names its unsupported controls. Names that are not known are ignored. `standing` says
    that it holds the standing limits of a `Request`. `feeds` names each `Series` that it asks for.
    An agent that takes a `Directive` lists the `modes` that it accepts, and says which `mode` it
    runs, unless it is paused. In `shadow` it writes nothing to its devices.
    """

    household: Name
    phases: Phases
    pv_phases: Annotated[tuple[Phase, ...], Meta(max_length=3)] = ()
    equipment: Equipment | None = None
    lacks: Annotated[tuple[Name, ...], Meta(max_length=16)] | None = None
    standing: bool = False
    feeds: Annotated[tuple[Name, ...], Meta(max_length=16)] = ()
    opted_out: bool = False  # its owner has, so it asks to leave
    alarms: HomeAlarms = ()
    wiring: Wiring | None = None
    modes: Annotated[tuple[Name, ...], Meta(max_length=MAX_MODES)] | None = None
    mode: Name | None = None
    shadow: bool = False


class Report(Versioned, frozen=True):
    """The last step as metered, the coming step as intended, and the support on offer.

    `next_kw` and `next_kvar` are what the home will draw if it is asked for nothing. `bridged`
    says that the meter has failed, and that its values are the agent's estimates. `charge_kw` and
    `discharge_kw` are how far its battery could raise and lower that draw.
    """

    household: Name
    time_s: Seconds
    voltage_pu: PhaseVoltages
    grid_kw: PhasePowers
    grid_kvar: PhasePowers
    next_kw: PhasePowers
    next_kvar: PhasePowers
    shift_min_kw: Annotated[float, Meta(ge=-MAX_POWER_KW, le=0)] = 0.0
    shift_max_kw: Magnitude = 0.0
    pv_kvar_max: Magnitude = 0.0
    curtailable_kw: Magnitude = 0.0
    sequence: Count = 0
    envelope_sequence: Count = 0
    state: State | None = None
    bridged: bool | None = None
    charge_kw: Magnitude = 0.0
    discharge_kw: Magnitude = 0.0
    alarms: HomeAlarms = ()
    directive: Count = 0


class Forecast(Versioned, frozen=True):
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


class Proposal(Versioned, frozen=True):
    """The power that a home plans to draw on each phase, in even intervals up to `end_s`.

    Round 0 is its own best plan. A later round answers the `Offer` of that number.
    """

    household: Name
    round: Count
    end_s: Seconds
    step_s: Step
    grid_kw: Annotated[tuple[Powers, ...], Meta(min_length=1, max_length=3)]
    flexible: bool = True

    def __post_init__(self) -> None:
        _require_one_length(*self.grid_kw)


class Reading(Record, frozen=True):
    """For the trial log: what a home measured at `time_s`, and how the step before had gone.

    `events` holds the time, kind and detail of what the agent has noted since its last reading.
    A home with live prices gives those for buying and selling, or `None` for one that is unknown.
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
    fallback: bool = False
    bridged: bool = False
    events: Annotated[tuple[tuple[Seconds, Name, Text], ...], Meta(max_length=MAX_EVENTS)] = ()
    prices: tuple[Price | None, Price | None] | None = None

    def __post_init__(self) -> None:
        _require_one_length(self.voltage_pu, self.grid_kw, self.grid_kvar)


class Backlog(Versioned, frozen=True):
    """The oldest readings that have no `Receipt` yet. No strategy sees them."""

    household: Name
    readings: Annotated[tuple[Reading, ...], Meta(min_length=1, max_length=MAX_READINGS)]


class Receipt(Versioned, frozen=True):
    """The readings up to this number are on the coordinator's disk."""

    number: Count


class Series(Versioned, frozen=True):
    """Prices or a forecast that the coordinator relays, in even intervals. `None` is a gap."""

    name: Name
    start_s: Seconds
    step_s: Step
    values: Annotated[tuple[Price | None, ...], Meta(min_length=1, max_length=MAX_SERIES_VALUES)]


class Welcome(Versioned, frozen=True):
    """The agent is a member for this epoch, and should report at least this often."""

    epoch: Count
    report_every_s: Seconds


class Refusal(Versioned, frozen=True):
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


class Request(Record, frozen=True):
    """What the coordinator asks of a home. Whatever is left out stays the home's own choice.

    The last five are standing limits, which the home applies to its own present values. Its battery
    keeps the meter between `grid_min_kw` and `grid_max_kw` as far as it can. `pv_export_kw` limits
    the export on the PV's phases. The two voltages set its guard.
    """

    battery_kw: Power | None = None
    shift_kw: PhasePowers | None = None
    battery_kvar: PhasePowers | None = None
    pv_kvar: Power | None = None
    pv_power_factor: PowerFactor | None = None
    export_limit_kw: Magnitude | None = None
    pv_limit_kw: Magnitude | None = None
    voltage_dq_pu: tuple[Component, Component] | None = None
    load_share: Fraction | None = None
    grid_min_kw: Power | None = None
    grid_max_kw: Power | None = None
    pv_export_kw: Magnitude | None = None
    voltage_min_pu: Voltage | None = None
    voltage_max_pu: Voltage | None = None


NO_REQUEST = Request()


class Command(Versioned, frozen=True):
    """A request that replaces all earlier ones, and holds until `expires_s`."""

    epoch: Count
    sequence: Ordinal
    expires_s: Seconds
    request: Request = NO_REQUEST


class Envelope(Versioned, frozen=True):
    """A dynamic operating envelope: limits on each phase, in even intervals from `start_s`.

    They outlast commands, and the defaults hold from their end until another envelope comes.
    """

    epoch: Count
    sequence: Ordinal
    start_s: Seconds
    step_s: Step
    import_kw: Annotated[tuple[Magnitudes, ...], Meta(min_length=1, max_length=3)]
    export_kw: Annotated[tuple[Magnitudes, ...], Meta(min_length=1, max_length=3)]
    default_import_kw: Annotated[tuple[Magnitude, ...], Meta(max_length=3)]
    default_export_kw: Annotated[tuple[Magnitude, ...], Meta(max_length=3)]

    def __post_init__(self) -> None:
        _require_one_length(
            self.import_kw, self.export_kw, self.default_import_kw, self.default_export_kw
        )
        _require_one_length(*self.import_kw, *self.export_kw)


class Offer(Versioned, frozen=True):
    """Asks for the plan that is cheapest with this added, per hour, on each phase:

        price · power + stiffness / 2 · (power - target)²

    The intervals end where those of the home's `Proposal` do.
    """

    epoch: Count
    round: Ordinal
    price: Annotated[tuple[Prices, ...], Meta(min_length=1, max_length=3)]
    target_kw: Annotated[tuple[Powers, ...], Meta(min_length=1, max_length=3)]
    stiffness: Positive

    def __post_init__(self) -> None:
        _require_one_length(self.price, self.target_kw)
        _require_one_length(*self.price, *self.target_kw)


class Limit(Record, frozen=True):
    """An emergency limit on the total at a home's meter."""

    kw: Magnitude
    until_s: Seconds


class Directive(Versioned, frozen=True):
    """What the operator has ordered. It holds until the next, and reports repeat its `number`.

    With no `mode`, the home is paused: it leaves its devices to their own control.
    """

    number: Count
    mode: Name | None = None
    export_limit: Limit | None = None
    import_limit: Limit | None = None


Upstream = Hello | Report | Forecast | Proposal
Downstream = Welcome | Refusal | Command | Envelope | Offer | Directive
# Readings, receipts and series share the link, but pass between the services.
Message = Upstream | Backlog | Downstream | Receipt | Series
# A message to an agent, after the name of its household.
Addressed = tuple[str, Downstream]
