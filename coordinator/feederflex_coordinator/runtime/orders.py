"""`control.json`: every order that the operator has given, oldest first, and what they come to.

Orders reach the coordinator only through this file in its folder, and never over a socket. The
file only grows, so it is also the record of who ordered what, and when.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Annotated
from zoneinfo import ZoneInfo

import msgspec

from feederflex_coordinator.state.direction import PAUSED, Direction
from feederflex_physics.errors import InputError
from feederflex_protocols.files.private import write_file
from feederflex_protocols.files.text import read_text
from feederflex_protocols.messages import Limit, Name, Seconds, Text

FORMAT = 1
_MAX_FILE_MB = 10


class Calendar(msgspec.Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    """Modes for named `days`, or in turn from the `first` day on. Days are the street's."""

    days: dict[date, Name] = {}
    first: date | None = None
    in_turn: tuple[Name, ...] = ()

    def mode_on(self, day: date) -> str | None:
        if self.first and self.in_turn and day >= self.first:
            return self.in_turn[(day - self.first).days % len(self.in_turn)]
        return self.days.get(day)


class Order(msgspec.Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    """What it leaves out stays as it was, except that a `mode` ends the calendar."""

    time_s: Seconds
    by: Text
    reason: Text = ""
    paused: bool | None = None
    mode: Name | None = None
    calendar: Calendar | None = None
    lift: bool = False
    export_limit: Limit | None = None
    import_limit: Limit | None = None

    def worded(self) -> str:
        parts = [] if self.paused is None else ["pause" if self.paused else "resume"]
        parts += [f"mode {self.mode}"] if self.mode else []
        if own := self.calendar:
            in_turn = f"{', '.join(own.in_turn)} in turn from {own.first}"
            parts.append(in_turn if own.in_turn else f"a calendar of {len(own.days)} days")
        parts += ["lift the limits"] if self.lift else []
        for side, limit in ("export", self.export_limit), ("import", self.import_limit):
            if limit:
                until = datetime.fromtimestamp(limit.until_s, UTC)
                parts.append(f"{side} at most {limit.kw:g} kW until {until:%Y-%m-%d %H:%M} UTC")
        return f"{self.by}: {'; '.join(parts)}{f' ({self.reason})' if self.reason else ''}"


class _Format(msgspec.Struct):
    format: int


class _File(_Format, forbid_unknown_fields=True):
    orders: Annotated[list[Order], msgspec.Meta(max_length=100_000)]


@dataclass
class Standing:
    """The sum of all orders. Without a `mode`, the deployed one holds."""

    paused: bool = False
    mode: str | None = None
    calendar: Calendar = field(default_factory=Calendar)
    export_limit: Limit | None = None
    import_limit: Limit | None = None

    @classmethod
    def after(cls, orders: Sequence[Order]) -> "Standing":
        standing = cls()
        for order in orders:
            if order.paused is not None:
                standing.paused = order.paused
            if order.mode:
                standing.mode, standing.calendar = order.mode, Calendar()
            if order.lift:
                standing.export_limit = standing.import_limit = None
            standing.calendar = order.calendar or standing.calendar
            standing.export_limit = order.export_limit or standing.export_limit
            standing.import_limit = order.import_limit or standing.import_limit
        return standing

    def mode_on(self, day: date, deployed: str) -> str:
        """Pauses by order aside."""
        return self.calendar.mode_on(day) or self.mode or deployed

    def direction_at(self, now_s: float, deployed: str, timezone: str) -> Direction:
        mode = self.mode_on(local_day(now_s, timezone), deployed)
        limits = (
            each if each and now_s < each.until_s else None
            for each in (self.export_limit, self.import_limit)
        )
        return Direction(deployed, None if self.paused or mode == PAUSED else mode, *limits)


def local_day(time_s: float, timezone: str) -> date:
    return datetime.fromtimestamp(min(time_s, 1e11), ZoneInfo(timezone)).date()


def read_orders(path: Path) -> list[Order]:
    """There are none while there is no file."""
    return decoded_orders(read_text(path, _MAX_FILE_MB), path) if path.exists() else []


def decoded_orders(text: str | bytes, path: Path) -> list[Order]:
    try:
        if (found := msgspec.json.decode(text, type=_Format).format) != FORMAT:
            raise InputError(f"{path}: has format {found}; this feederflex reads {FORMAT}")
        return msgspec.json.decode(text, type=_File).orders
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"{path}: damaged: {error}") from None


def encoded_orders(orders: Sequence[Order]) -> bytes:
    """One order a line."""
    lines = b",\n".join(map(msgspec.json.encode, orders))
    return b'{"format": %d, "orders": [\n%s\n]}\n' % (FORMAT, lines)


def write_orders(path: Path, orders: Sequence[Order]) -> None:
    if len(content := encoded_orders(orders)) > _MAX_FILE_MB * 1_000_000:
        raise InputError(f"{path}: would pass the limit of {_MAX_FILE_MB} MB; move it away")
    write_file(path, content)
