"""Which topics hold a home's values, in what units and with what signs. See `docs/mqtt.md`."""

from collections.abc import Iterator
from string import Template
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from feederflex_agents.drivers.watched import WatchedDriver
from feederflex_physics.installation import Control
from feederflex_physics.settings import Settings
from feederflex_protocols.files.json_path import JsonPath
from feederflex_protocols.links.broker import Topic

# To kW, kvar, volts and a fraction.
_FACTORS = {"W": 1e-3, "kW": 1.0, "var": 1e-3, "kvar": 1.0, "V": 1.0, "%": 0.01, "fraction": 1.0}
# What a set-point's message calls each control.
FIELDS: dict[Control, str] = {
    "curtail": "pv_limit",
    "pv-kvar": "pv_reactive",
    "battery-kvar": "battery_reactive",
    "shift": "shift",
}
_EXPIRY = {"valid_s", "expires_s"}
Age = Annotated[float, Field(gt=0, le=86_400)]


class Value(Settings):
    """One number. `time` is the path to when it was measured, if the message says."""

    topic: Topic
    path: JsonPath = ""
    time: JsonPath | None = None
    unit: str
    scale: Annotated[float, Field(gt=0, le=1e6)] = 1
    max_age_s: Age | None = None

    @property
    def factor(self) -> float:
        return self.scale * _FACTORS[self.unit]


class Signed(Value):
    reverse: bool = False

    @property
    def factor(self) -> float:
        return -super().factor if self.reverse else super().factor


class Power(Signed):
    unit: Literal["W", "kW"]


class Reactive(Signed):
    unit: Literal["var", "kvar"]


class Voltage(Value):
    unit: Literal["V"] = "V"


class Charge(Value):
    unit: Literal["%", "fraction"]


class Part(Settings):
    """The meter, the PV or the battery."""

    ROLE: ClassVar[str]

    def values(self) -> Iterator[tuple[str, Value]]:
        """By their keys, such as `meter.voltage[0]`."""
        for name, given in self:
            if isinstance(given, list):
                yield from ((f"{self.ROLE}.{name}[{k}]", each) for k, each in enumerate(given))
            elif given:
                yield f"{self.ROLE}.{name}", given


class MeterTopics(Part):
    """The lists follow the home's phases. A total that is left out is their sum."""

    ROLE = "meter"
    voltage: list[Voltage]
    power: Power | None = None
    reactive: Reactive | None = None
    phase_power: list[Power] = Field(default=[])
    phase_reactive: list[Reactive] = Field(default=[])


class PvTopics(Part):
    ROLE = "pv"
    power: Power
    reactive: Reactive | None = None
    available: Power | None = None


class BatteryTopics(Part):
    ROLE = "battery"
    power: Power
    reactive: Reactive | None = None
    soc: Charge


class SetpointTopic(Settings):
    """All set-points go in one message, since a connection has only one last will."""

    topic: Topic
    unit: Literal["W", "kW"] = "W"
    reverse: bool = False
    controls: list[Control] = Field(default=[])
    payload: Annotated[str, Field(max_length=2000)] | None = None
    release: Annotated[str, Field(min_length=1, max_length=2000)] | None = None

    @model_validator(mode="after")
    def _payload_is_whole(self) -> Self:
        if (self.payload is None) != (self.release is None):
            raise ValueError("payload and release go together")
        if self.payload is not None:
            template, needed = Template(self.payload), {FIELDS[each] for each in self.controls}
            named, known = set(template.get_identifiers()), {"battery", *needed, *_EXPIRY}
            if named - known or not template.is_valid():
                raise ValueError(f"payload may hold only ${', $'.join(sorted(known))}")
            if not named & _EXPIRY:
                raise ValueError("payload needs $valid_s or $expires_s, or it would never end")
            if missing := sorted(needed - named):
                raise ValueError(f"payload needs ${missing[0]}, since controls lists it")
        return self


class MqttSettings(WatchedDriver):
    meter: MeterTopics | None = None
    pv: PvTopics | None = None
    battery: BatteryTopics | None = None
    setpoint: SetpointTopic | None = None
    max_age_s: Age = 60

    def values(self) -> dict[str, Value]:
        parts = filter(None, (self.meter, self.pv, self.battery))
        return {key: value for part in parts for key, value in part.values()}
