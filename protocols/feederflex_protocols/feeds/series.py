"""What a service keeps of a feed: twelve days in five-minute slots, with NaN where unknown."""

import math
from typing import NamedTuple

import numpy as np

from feederflex_physics.arrays import Floats
from feederflex_physics.like_days import SLOT_S
from feederflex_physics.profile import Profile
from feederflex_physics.wall_clock import DAY_S, HOUR_S, step_edges_s
from feederflex_protocols.messages import Series

# That leaves over a week of the past, and so a like day for every day.
AHEAD_S, KEPT_S = 4 * DAY_S, 12 * DAY_S


class Intervals(NamedTuple):
    """They rise, and do not overlap."""

    starts_s: Floats
    ends_s: Floats
    values: Floats


def in_slots(intervals: Intervals, now_s: float) -> Profile | None:
    """The latest days that matter now, or `None` if all of it lies far ahead."""
    starts_s, ends_s, values = intervals
    near = (starts_s < now_s + AHEAD_S) & ~np.isnan(values)
    if not near.any():
        return None
    middles_s = _middles_s(starts_s[near][0], ends_s[near][-1])
    index = np.searchsorted(starts_s, middles_s, "right") - 1
    inside = (index >= 0) & (middles_s < ends_s[index])
    return _profile(middles_s, np.where(inside, values[index], np.nan))


def merged(old: Profile | None, new: Profile, now_s: float) -> Profile:
    """The new values, and the old ones where there are none. If that is no change, `old` itself."""
    if old is None:
        return new
    end_s = max(new.end_s, min(old.end_s, now_s + AHEAD_S + DAY_S))
    middles_s = _middles_s(min(old.start_s, new.start_s), end_s)
    before, after = old.at(middles_s), new.at(middles_s)
    values = np.where(np.isnan(after), before, after)
    same = np.array_equal(values, before, equal_nan=True)
    return old if same else _profile(middles_s, values) or new


def known_until_s(series: Profile | None, now_s: float) -> float:
    """The start of the first gap from now on."""
    if series is None or not series.start_s <= now_s < series.end_s:
        return now_s
    first = int((now_s - series.start_s) // series.step_s)
    known = int(np.argmax(np.r_[np.isnan(series.values[first:]), True]))
    return max(series.start_s + series.step_s * (first + known), now_s)


def as_message(name: str, series: Profile, now_s: float) -> Series:
    """From a day ago, in the longest steps that lose nothing."""
    from_s = max(series.start_s, min(now_s, series.end_s) - DAY_S) // HOUR_S * HOUR_S
    hours = math.ceil((series.end_s - from_s) / HOUR_S)
    slots = series.at(step_edges_s(from_s + SLOT_S / 2, SLOT_S, hours * HOUR_S // SLOT_S - 1))
    for count in 12, 6, 3, 1:
        values = slots[::count]
        if np.array_equal(values.repeat(count), slots, equal_nan=True):
            break
    plain = tuple(None if math.isnan(each) else each for each in values.tolist())
    return Series(name, from_s, float(count * SLOT_S), plain)


def of_message(message: Series) -> Intervals:
    edges_s = message.start_s + message.step_s * np.arange(len(message.values) + 1.0)
    return Intervals(edges_s[:-1], edges_s[1:], np.array(message.values, dtype=float))


def _middles_s(from_s: float, to_s: float) -> Floats:
    last = round(to_s / SLOT_S)
    first = max(round(from_s / SLOT_S), last - KEPT_S // SLOT_S)
    return step_edges_s(SLOT_S * (first + 0.5), SLOT_S, last - first - 1)


def _profile(middles_s: Floats, values: Floats) -> Profile | None:
    if np.isnan(values).all():
        return None
    return Profile(float(middles_s[0]) - SLOT_S / 2, float(SLOT_S), values)
