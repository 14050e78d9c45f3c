"""Seeded variation from minute to minute, inside the intervals of coarser data.

Invariants:

- Each interval keeps its energy, and no value is negative.
- Random numbers belong to minutes of the calendar, so values do not depend on the span asked for.
- Nothing is stored: a span's minutes are worked out when they are asked for.
"""

import zlib
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from feederflex_physics.arrays import Floats, Integers
from feederflex_physics.profile import Profile

MINUTE_S = 60
# The lengths of interval that can be given detail.
SHORTEST_S, LONGEST_S = 120, 3600
# The intervals on either side that tell what kind of hour it is.
_NEIGHBOURS = 4
_BLOCK = 1440

# An appliance's power is `_APPLIANCE_KW * excess_kw ** _APPLIANCE_GROWTH`, times a log-normal.
_APPLIANCE_KW, _APPLIANCE_GROWTH, _APPLIANCE_SPREAD = 2.0, 0.8, 0.5
_APPLIANCE_SHARE = 0.8
_LARGEST_APPLIANCE_KW = 10.0  # an electric shower

_TICKS = 4  # of the clouds, in a minute
_MOST_LAG_TICKS = 2  # 300 m of street, at a wind of 10 m/s
_CLOUD_MINUTES, _CLOUD_DEPTH, _CLOUD_EDGE = 3.0, 1.2, 1.5
_BRIGHTEST = 1.5  # over the highest mean nearby


@dataclass(frozen=True)
class Detailed(ABC):
    """`coarse`, with detail. `name` is the home's."""

    coarse: Profile
    seed: int
    name: str

    def means(self, edges_s: Floats) -> Floats:
        """As `Profile.means`."""
        coarse = self.coarse
        position = (edges_s[[0, -1]] - coarse.start_s) / coarse.step_s
        rows = np.arange(int(position[0]), int(np.ceil(position[1])))
        around = rows[:, None] + np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1)
        around_kw = coarse.scale * coarse.values.take(around, mode="clip")
        starts_s, parts = coarse.start_s + coarse.step_s * rows, int(coarse.step_s // MINUTE_S)
        minutes = (starts_s // MINUTE_S).astype(np.int64)[:, None] + np.arange(parts)
        mean_kw = around_kw[:, [_NEIGHBOURS]]
        # A feeder's own shape may be negative, and is then no appliance's.
        fine_kw = np.where(mean_kw > 0, self._minutes_kw(around_kw.clip(0), minutes), mean_kw)
        return Profile(starts_s[0], coarse.step_s / parts, fine_kw.ravel()).means(edges_s)

    @abstractmethod
    def _minutes_kw(self, around_kw: Floats, minutes: Integers) -> Floats:
        """`(intervals, minutes)`, from each interval's mean in the middle of its neighbours'."""

    def _draws(self, stream: str, places: Integers) -> Floats:
        """Uniform in (0, 1), and always the same at one place of a stream."""
        first, key = int(places.min()) // _BLOCK, zlib.crc32(stream.encode())
        blocks = range(first, int(places.max()) // _BLOCK + 1)
        drawn = [np.random.default_rng([self.seed, key, block]).random(_BLOCK) for block in blocks]
        return np.concatenate(drawn)[places - first * _BLOCK].clip(1e-12)


@dataclass(frozen=True)
class Appliances(Detailed):
    """Most of what an interval has above the base load is one appliance, on for a part of it."""

    def _minutes_kw(self, around_kw: Floats, minutes: Integers) -> Floats:
        mean_kw, parts = around_kw[:, [_NEIGHBOURS]], minutes.shape[1]
        excess_kw = _APPLIANCE_SHARE * (mean_kw - around_kw.min(axis=1, keepdims=True))
        size, place = self._draws(f"load {self.name}", minutes[:, :2]).T[:, :, None]
        typical_kw = _APPLIANCE_KW * excess_kw**_APPLIANCE_GROWTH
        power_kw = typical_kw * (size / (1 - size)) ** (_APPLIANCE_SPREAD * 0.55)
        power_kw = np.maximum(power_kw.clip(1e-9, _LARGEST_APPLIANCE_KW), excess_kw)
        length = parts * excess_kw / power_kw
        on = np.clip(np.arange(parts + 1) - place * (parts - length), 0, length)
        return np.asarray(mean_kw - excess_kw + power_kw * np.diff(on))


@dataclass(frozen=True)
class Clouds(Detailed):
    """One pattern of cloud crosses the street. It is as deep as the data nearby are rough."""

    peak_kw: float

    def _minutes_kw(self, around_kw: Floats, minutes: Integers) -> Floats:
        before_kw, mean_kw, after_kw = (around_kw[:, [_NEIGHBOURS + k]] for k in (-1, 0, 1))
        along = (np.arange(minutes.shape[1]) + 0.5) / minutes.shape[1] - 0.5
        trend_kw = mean_kw + np.abs(along) * (np.where(along < 0, before_kw, after_kw) - mean_kw)
        # The fourth difference is nil along the smooth curve of a clear day.
        rough_kw = np.abs(np.diff(around_kw, 4) / 6).mean(axis=1, keepdims=True)
        wanted_kw = trend_kw + _CLOUD_DEPTH * rough_kw * self._pattern(minutes)
        nearby_kw = around_kw[:, _NEIGHBOURS - 1 : _NEIGHBOURS + 2].max(axis=1, keepdims=True)
        most_kw = np.maximum(np.minimum(_BRIGHTEST * nearby_kw, self.peak_kw), mean_kw)
        return _within(wanted_kw, mean_kw, most_kw)

    def _pattern(self, minutes: Integers) -> Floats:
        """From -1 in shade to 1 in sun."""
        lag = zlib.crc32(f"{self.seed} {self.name}".encode()) % (_MOST_LAG_TICKS + 1)
        memory = np.exp(-np.arange(round(4 * _CLOUD_MINUTES * _TICKS)) / (_CLOUD_MINUTES * _TICKS))
        first = int(minutes.min())
        ticks = np.arange(first * _TICKS, (minutes.max() + 1) * _TICKS + len(memory) - 1) + lag
        noise = (self._draws("clouds", ticks) - 0.5) * np.sqrt(12 / (memory @ memory))
        cover = (sliding_window_view(noise, len(memory)) * memory[::-1]).sum(axis=1)
        sunny = np.tanh(_CLOUD_EDGE * cover).reshape(-1, _TICKS).mean(axis=1)
        return np.asarray(sunny[minutes - first])


def _within(wanted_kw: Floats, mean_kw: Floats, most_kw: Floats) -> Floats:
    """Rows of this mean, from 0 to `most_kw`. Swings shrink as far as that needs."""
    swing_kw = (wanted_kw - wanted_kw.mean(axis=1, keepdims=True)).clip(-mean_kw, most_kw - mean_kw)
    up_kw, down_kw = swing_kw.clip(min=0), -swing_kw.clip(max=0)
    up, down = (each.sum(axis=1, keepdims=True).clip(1e-300) for each in (up_kw, down_kw))
    both = np.minimum(up, down)
    return np.asarray((mean_kw + up_kw * (both / up) - down_kw * (both / down)).clip(0, most_kw))
