"""`control`: adds an order to a coordinator's folder, and tells what has become of it."""

import getpass
import re
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from typing import Any

from pydantic import field_validator

from feederflex_coordinator.runtime.config import CoordinatorConfig
from feederflex_coordinator.runtime.feeder_file import Deployed, read_deployed, unsuitable_mode
from feederflex_coordinator.runtime.orders import (
    Calendar,
    Order,
    Standing,
    local_day,
    read_orders,
    write_orders,
)
from feederflex_coordinator.state.direction import PAUSED
from feederflex_inputs.rows import Row, read_rows
from feederflex_physics.errors import InputError
from feederflex_physics.wall_clock import DAY_S, HOUR_S
from feederflex_protocols.files.private import in_turn
from feederflex_protocols.messages import MAX_POWER_KW, Limit
from feederflex_protocols.service.config import read_config
from feederflex_protocols.service.key_ring import read_keys
from feederflex_protocols.service.state_folder import read_status

MAX_LIMIT_DAYS, MAX_CALENDAR_DAYS, MAX_REASON = 31, 3660, 500
_UNITS_S = {"m": 60, "min": 60, "h": HOUR_S, "d": DAY_S}
_DAYS_SHOWN = 7
# A coordinator writes its status at least every 5 s.
_PATIENCE_S = 12


@dataclass(frozen=True)
class Wishes:
    """As `feederflex.control` takes them."""

    pause: bool = False
    resume: bool = False
    mode: str | None = None
    calendar: Path | None = None
    alternate: Sequence[str] | None = None
    export_limit_kw: float | None = None
    import_limit_kw: float | None = None
    duration: str | None = None
    lift: bool = False
    reason: str = ""


class _Day(Row):
    date: str
    mode: str

    @field_validator("date")
    @classmethod
    def _is_iso(cls, text: str) -> str:
        try:
            return date.fromisoformat(text).isoformat()
        except ValueError:
            raise ValueError(f"{text!r} is not a date such as 2027-03-01") from None


def control_street(path: Path, wishes: Wishes) -> dict[str, Any]:
    """The operator is whoever can read the coordinator's secret, and write to its folder."""
    config = read_config(path, CoordinatorConfig)
    read_keys(config.secret_key)
    deployed = read_deployed(config)
    if wishes != Wishes():
        order = _order(wishes, deployed, _now_s(config))
        _require_not_lost(config)
        try:
            with in_turn(config.control.parent):
                write_orders(config.control, [*read_orders(config.control), order])
        except OSError as error:
            raise InputError(f"{config.control}: {error.strerror}; nothing was ordered") from None
    orders = read_orders(config.control)
    heard = _taken_up(config, len(orders))
    standing, now_s, own = Standing.after(orders), _now_s(config), deployed.record.mode
    days = (local_day(now_s, deployed.timezone) + timedelta(k) for k in range(_DAYS_SHOWN))
    return {
        **standing.direction_at(now_s, own, deployed.timezone).status(),
        **{"cannot_follow": {}, "unconfirmed": [], "shadow": []},
        **(heard or {}),
        "taken_up": heard is not None,
        "timezone": deployed.timezone,
        "days": {day.isoformat(): standing.mode_on(day, own) for day in days},
        "orders": [{"time_s": each.time_s, "text": each.worded()} for each in orders],
    }


def _order(wishes: Wishes, deployed: Deployed, now_s: float) -> Order:
    if wishes.pause and wishes.resume:
        raise InputError("pause and resume: give one of them")
    if wishes == Wishes(reason=wishes.reason):
        raise InputError("reason: goes with an order")
    if len(wishes.reason) > MAX_REASON or not wishes.reason.isprintable():
        raise InputError(f"reason: should be one line of at most {MAX_REASON} characters")
    calendar = _calendar(wishes, local_day(now_s, deployed.timezone))
    named = [] if wishes.mode is None else [wishes.mode]
    named += {*calendar.days.values(), *calendar.in_turn} - {PAUSED} if calendar else ()
    for name in named:
        if name != deployed.record.mode and (why := unsuitable_mode(name, deployed.record.feeder)):
            raise InputError(why)
    exports, imports = _limits(wishes, now_s)
    paused = wishes.pause if wishes.pause or wishes.resume else None
    return Order(
        now_s,
        _operator(),
        wishes.reason,
        paused,
        wishes.mode,
        calendar,
        wishes.lift,
        exports,
        imports,
    )


def _calendar(wishes: Wishes, today: date) -> Calendar | None:
    if wishes.alternate is not None:
        if wishes.calendar:
            raise InputError("calendar and alternate: give one of them")
        if isinstance(wishes.alternate, str) or len(set(wishes.alternate)) < 2:
            raise InputError("alternate: needs two modes or more, as in distributed,rule")
        return Calendar(first=today, in_turn=tuple(wishes.alternate))
    if not (path := wishes.calendar):
        return None
    rows = read_rows(path, _Day, MAX_CALENDAR_DAYS, [])
    if twice := [day for day, count in Counter(row.date for row in rows).items() if count > 1]:
        raise InputError(f"{path}: {twice[0]} is listed twice")
    days = {date.fromisoformat(row.date): row.mode for row in rows}
    if max(days) < today:
        raise InputError(f"{path}: its last day, {max(days)}, is over")
    return Calendar(days)


def _limits(wishes: Wishes, now_s: float) -> list[Limit | None]:
    given = {"export_limit_kw": wishes.export_limit_kw, "import_limit_kw": wishes.import_limit_kw}
    if all(kw is None for kw in given.values()):
        if wishes.duration is not None:
            raise InputError(
                "--for: goes with an export or import limit; a pause lasts until resumed"
            )
        return [None, None]
    for name, kw in given.items():
        if kw is not None and not 0 <= kw <= MAX_POWER_KW:
            raise InputError(f"{name}: should be from 0 to {MAX_POWER_KW:,.0f}, not {kw}")
    match = re.fullmatch(r"(\d{1,9}(?:\.\d{1,9})?) ?(m|min|h|d)", str(wishes.duration))
    length_s = float(match[1]) * _UNITS_S[match[2]] if match else 0.0
    if not 0 < length_s <= MAX_LIMIT_DAYS * DAY_S:
        raise InputError(f"--for: a limit needs a time such as 90m or 2h, up to {MAX_LIMIT_DAYS}d")
    return [None if kw is None else Limit(float(kw), now_s + length_s) for kw in given.values()]


def _now_s(config: CoordinatorConfig) -> float:
    """On the coordinator's clock. Only its status can tell what a simulated one shows."""
    is_its_own = config.clock == "simulated" or (config.speed != 1 and not config.rehearsal)
    if is_its_own and (status := read_status(config))["age_s"] is not None:
        return float(status["time_s"] + status["age_s"] * config.speed)
    return config.make_clock().now_s()


def _taken_up(config: CoordinatorConfig, orders: int) -> dict[str, Any] | None:
    """What a running coordinator says once it has this many orders."""
    deadline = time.monotonic() + _PATIENCE_S
    while (status := read_status(config))["problem"] != "not running":
        heard: dict[str, Any] | None = status.get("control")
        if heard and heard["orders"] >= orders:
            return heard
        if time.monotonic() > deadline:
            break
        time.sleep(0.1)
    return None


def _require_not_lost(config: CoordinatorConfig) -> None:
    """A new file would silently end the pause or the limits of the one that has gone."""
    if not config.control.exists() and (read_status(config).get("control") or {}).get("orders"):
        raise InputError(
            f"{config.control}: has gone, and the coordinator still follows it. Restore it, or"
            ' start afresh from a file with {"format": 1, "orders": []}'
        )


def _operator() -> str:
    try:
        return getpass.getuser()[:100]
    except (OSError, KeyError):  # a container's user may have no name
        return "operator"
