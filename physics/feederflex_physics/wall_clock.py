"""Local time. Instants are seconds since 1970 UTC; windows follow a zone's wall clock."""

import re
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np

from feederflex_physics.arrays import Booleans, Floats

HOUR_S = 3600
DAY_S = 24 * HOUR_S
WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_EPOCH_WEEKDAY = 3  # 1970-01-01 was a Thursday
_OFFSET_CHANGE_S = 900  # zones change their offset only on a quarter hour


def local_seconds(times_s: Floats, timezone: str) -> Floats:
    """What the wall clock reads at each instant, as seconds since 1970-01-01 00:00."""
    zone = ZoneInfo(timezone)
    quarters, inverse = np.unique(times_s // _OFFSET_CHANGE_S, return_inverse=True)
    offsets = [datetime.fromtimestamp(q * _OFFSET_CHANGE_S, zone).utcoffset() for q in quarters]
    offsets_s: Floats = np.array([offset.total_seconds() if offset else 0.0 for offset in offsets])
    return times_s + offsets_s[inverse]


def step_edges_s(start_s: float, step_s: float, steps: int) -> Floats:
    """The starts of `steps` even steps, and the end of the last."""
    return start_s + step_s * np.arange(steps + 1, dtype=np.float64)


def instant_s(day: date, minute: int, timezone: str) -> float:
    """When the wall clock first reads `minute` past midnight on `day`."""
    return datetime.combine(day, time(*divmod(minute, 60)), ZoneInfo(timezone)).timestamp()


def next_instant_s(after_s: float, minute: int, timezone: str) -> float:
    """The first daily `instant_s` later than `after_s`."""
    today = datetime.fromtimestamp(after_s, ZoneInfo(timezone)).date()
    found_s = instant_s(today, minute, timezone)
    return found_s if found_s > after_s else instant_s(today + timedelta(1), minute, timezone)


def minute_of_day(text: str) -> int:
    """Minutes past midnight for `HH:MM`, up to 24:00."""
    match = re.fullmatch(r"(\d{1,2}):([0-5]\d)", text.strip())
    if not match or (minute := 60 * int(match[1]) + int(match[2])) > 24 * 60:
        raise ValueError(f"{text!r} is not a time of day such as '08:00'")
    return minute


@dataclass(frozen=True)
class Window:
    """Hours of the day on some days of the week (0 is Monday).

    A window that passes midnight belongs to the day on which it starts.
    """

    start_minute: int
    end_minute: int
    weekdays: tuple[int, ...] = tuple(range(7))

    @classmethod
    def parse(cls, text: str, weekdays: tuple[int, ...] = tuple(range(7))) -> Self:
        start, dash, end = text.partition("-")
        if not dash:
            raise ValueError(f"{text!r} is not a range of hours such as '11:00-15:00'")
        start_minute, end_minute = minute_of_day(start) % (24 * 60), minute_of_day(end)
        if start_minute == end_minute:
            raise ValueError(f"{text!r} is empty; the whole day is '00:00-24:00'")
        return cls(start_minute, end_minute, weekdays)

    def contains(self, local_s: Floats) -> Booleans:
        length_s = 60 * (self.end_minute - self.start_minute) % DAY_S or DAY_S
        day, into_s = np.divmod(local_s - 60 * self.start_minute, DAY_S)
        return (into_s < length_s) & np.isin((day + _EPOCH_WEEKDAY) % 7, self.weekdays)

    def overlaps(self, starts_local_s: Floats, length_s: float) -> Booleans:
        """Whether any part of each interval lies within the window."""
        into_s = np.arange(0, min(length_s, 7 * DAY_S), 60)
        return np.asarray(self.contains(starts_local_s[:, None] + into_s).any(axis=1))


def interval_samples(edges_s: Floats, timezone: str) -> Floats:
    """Wall-clock readings spread evenly through each interval, `(intervals, samples)`.

    There is one a minute, which is as fine as windows are.
    """
    lengths_s = np.diff(edges_s)
    samples = max(1, int(np.ceil(lengths_s.max() / 60)))
    times_s = edges_s[:-1, None] + lengths_s[:, None] * (np.arange(samples) + 0.5) / samples
    return local_seconds(times_s.ravel(), timezone).reshape(times_s.shape)
