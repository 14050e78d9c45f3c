"""What the user can say about a file, and how messages name it."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta, timezone, tzinfo
from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BeforeValidator, Field

from feederflex_inputs.series.calendar_text import offset_s
from feederflex_inputs.series.units import Unit, unit_in, voltage_unit_in
from feederflex_physics.errors import InputError
from feederflex_physics.settings import Settings

MAX_FILE_MB = 8000
MAX_DOCUMENT_MB = 500  # Workbooks, unpacked, and the formats that are parsed as a whole
MAX_UNPACKED_MB = 2000  # gzip, zip and Parquet
MAX_RATIO, ANY_RATIO_MB = 200, 100  # of unpacked to packed, once the former is past these MB
MAX_SERIES = 10_000
MAX_INTERVALS = 20_000_000
MAX_VALUES = 400_000_000
MOST_LISTED = 40  # names in a note of what was left out


def zone_named(name: str) -> tzinfo:
    if (seconds := offset_s(name)) is not None:
        return timezone(timedelta(seconds=seconds))
    return ZoneInfo(name)


def _zone(name: str) -> str:
    if offset_s(name) is None and name not in available_timezones():
        raise ValueError(f"{name!r} is not a time zone such as 'Europe/Berlin' or '+10:00'")
    return name


def _unit(text: str) -> str:
    if (unit := unit_in(text)) is None or unit.quantity == "other":
        raise ValueError(f"{text!r} is not a unit such as kW, Wh, W/m2, EUR/MWh or p/kWh")
    return text


def _start(value: object) -> str:
    try:
        moment = datetime.fromisoformat(str(value))
    except ValueError:
        moment = datetime.min
    if not 1900 <= moment.year <= 2200:
        raise ValueError(f"{value!r} is not a time such as '2024-06-10 00:00'")
    return moment.isoformat()


def _encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError(f"{name!r} is not an encoding such as 'cp1252'") from None
    return name


class ReadOptions(Settings):
    """Each is needed only where the file does not say. See docs/time-series.md."""

    timezone: Annotated[str, AfterValidator(_zone)] | None = None
    unit: Annotated[str, AfterValidator(_unit)] | None = None
    columns: list[str] | None = None
    date_order: Literal["day-first", "month-first"] | None = None
    stamps: Literal["start", "end"] | None = None
    counter: bool | None = None
    start: Annotated[str, BeforeValidator(_start)] | None = None
    step_minutes: Annotated[float, Field(ge=1 / 60, le=44_640)] | None = None
    fill: Literal["zero", "interpolate", "previous-day"] | None = None
    decimal: Literal["point", "comma"] | None = None
    encoding: Annotated[str, AfterValidator(_encoding)] | None = None
    sheet: str | None = None


@dataclass(frozen=True)
class Source:
    """One file being read. `table` is the scenario table that holds the options, if any.

    `scenario_zone` is for times whose zone neither the options nor the file give. With
    `voltage`, the file's voltages are read, and nothing else. `member` is the file within an
    archive. With `tolerant`, a fault in one series is kept in `faults`, and the others are read.

    Reading gathers the `notes`, the `names` of all columns of numbers, and those that were
    skipped as `unitless` or `textual`.
    """

    path: Path
    options: ReadOptions
    table: str | None = None
    scenario_zone: str | None = None
    voltage: bool = False
    tolerant: bool = False
    member: str = ""
    notes: list[str] = field(default_factory=list)
    names: dict[str, None] = field(default_factory=dict)
    unitless: list[str] = field(default_factory=list)
    textual: list[str] = field(default_factory=list)
    faults: dict[str, str] = field(default_factory=dict)

    @cached_property
    def asked(self) -> frozenset[str]:
        return frozenset(name.strip().casefold() for name in self.options.columns or ())

    def asks_for(self, *names: str) -> bool:
        return not self.asked or any(name.casefold() in self.asked for name in names)

    def spoil(self, series: str, error: InputError) -> None:
        """A fault that concerns only this series."""
        way = f". To read other series without it, name them in {self.option('columns')}"
        if not self.tolerant:
            raise InputError(str(error) + way * (len(self.names) > 1 and not self.asked)) from None
        self.faults.setdefault(series, str(error))

    @property
    def quantities(self) -> str:
        """What is looked for, as a message names it."""
        return "voltage" if self.voltage else "power, energy, irradiance or price"

    def unit_in(self, text: str) -> Unit | None:
        return voltage_unit_in(text) if self.voltage else unit_in(text)

    def option(self, name: str, value: str = "") -> str:
        """`--date-order day-first`, or `load.date_order = "day-first"`."""
        if self.table is None:
            flag = ("no-" if value == "false" else "") + name.replace("_", "-")
            return f"--{flag}" if value in ("", "true", "false") else f"--{flag} {value}"
        text = value if value in ("true", "false") else f'"{value}"'
        return f"{self.table}.{name}" + (f" = {text}" if value else "")

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def fault(self, cause: str, line: int = 0, column: str = "") -> InputError:
        place = [str(self.path), self.member[:200], f"line {line}" if line else "", column[:80]]
        return InputError(f"{', '.join(filter(None, place))}: {cause}")
