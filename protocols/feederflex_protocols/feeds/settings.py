"""The `[feeds]` tables of an agent or a coordinator. `docs/live-data.md` explains them."""

import re
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit
from zoneinfo import available_timezones

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from feederflex_physics.settings import Settings
from feederflex_protocols.files.json_path import JsonPath
from feederflex_protocols.files.private import LocalPath
from feederflex_protocols.links.broker import Topic

PRICES = "buy", "sell"
_UNITS = {"pv": {"kW": 1.0, "W": 1e-3}, "irradiance": {"W/m2": 1.0, "W/m²": 1.0}}
_PRICE_UNIT = re.compile(r"(?:(c|ct|cents?|p|pence|øre|öre|ore)|[A-Z]{3}|[€$£]) ?/ ?([kM])Wh")
_SOURCES = "file", "url", "topic", "relayed"
_OF_ANY_SOURCE = {"relayed", "scale", "surcharge", "ahead_hours"}


def _web_address(given: object) -> str:
    """It may hold a key, so no message quotes it."""
    text = given if isinstance(given, str) else ""
    try:
        parts = urlsplit(text)
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable or not re.fullmatch("[!-~]+", text):
        raise ValueError("should be an http or https address, in ASCII and with no spaces")
    if "@" in parts.netloc:
        raise ValueError("should hold no password; see token_file")
    return text


def _zone(name: str) -> str:
    if name not in available_timezones():
        raise ValueError(f"{name!r} is not a time zone such as 'Europe/Berlin'")
    return name


class Feed(Settings):
    """One series: where it comes from, and how to read it."""

    file: LocalPath | None = None
    url: Annotated[str, BeforeValidator(_web_address)] | None = Field(default=None, repr=False)
    topic: Topic | None = None
    relayed: bool = False
    token_file: LocalPath | None = None
    every_minutes: Annotated[float, Field(ge=1, le=1440)] = 60
    path: JsonPath = ""
    time: JsonPath = "time"
    value: JsonPath = "value"
    stamps: Literal["start", "end", "instant"] = "start"
    timezone: Annotated[str, AfterValidator(_zone)] | None = None
    unit: str = ""
    scale: Annotated[float, Field(ge=0, le=1e6)] = 1
    surcharge: Annotated[float, Field(ge=-1e6, le=1e6)] = 0
    ahead_hours: Annotated[float, Field(ge=0, le=72)] = 6

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if sum(bool(getattr(self, each)) for each in _SOURCES) != 1:
            raise ValueError(f"give one of {', '.join(_SOURCES)}")
        if self.relayed and (idle := sorted(self.model_fields_set - _OF_ANY_SOURCE)):
            raise ValueError(f"{idle[0]} is for the coordinator's table, since this is relayed")
        if not self.url and (
            idle := sorted(self.model_fields_set & {"token_file", "every_minutes"})
        ):
            raise ValueError(f"{idle[0]} goes with url")
        return self

    @property
    def origin(self) -> str:
        """For messages. Of a URL it has only the host, since the rest may hold a key."""
        if self.url:
            return urlsplit(self.url).netloc
        return str(self.file or self.topic or "the coordinator")


class Feeds(Settings):
    buy: Feed | None = None
    sell: Feed | None = None
    pv: Feed | None = None
    irradiance: Feed | None = None

    @model_validator(mode="after")
    def _have_units(self) -> Self:
        for name, feed in self.given().items():
            if not feed.relayed:
                unit_factor(name, feed.unit)
            if feed.surcharge and name not in PRICES:
                raise ValueError(f"{name}.surcharge: is for prices")
        return self

    def given(self) -> dict[str, Feed]:
        return {name: feed for name, feed in self if feed}

    def require(self, has_broker: bool, may_be_relayed: bool) -> None:
        """Raises `ValueError` if the rest of the config lacks what a feed comes through."""
        for name, feed in self.given().items():
            if feed.topic and not has_broker:
                raise ValueError(f"feeds.{name}.topic: needs an [mqtt] table that names the broker")
            if feed.relayed and not may_be_relayed:
                raise ValueError(f"feeds.{name}.relayed: is for a home with a [coordinator] table")


def unit_factor(name: str, unit: str) -> float:
    """From a feed's unit to a price per kWh, kW or W/m²."""
    if name in PRICES and (match := _PRICE_UNIT.fullmatch(unit)):
        return (0.01 if match[1] else 1.0) / (1000 if match[2] == "M" else 1)
    if unit in (known := _UNITS.get(name, {})):
        return known[unit]
    wanted = " or ".join(known) or "such as EUR/kWh, EUR/MWh, ct/kWh or p/kWh"
    raise ValueError(f"{name}.unit: should be {wanted}, not {unit!r}")
