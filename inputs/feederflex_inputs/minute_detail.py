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

# These two, and the clouds' times and depths, are fitted to one-minute data: see docs/scenarios.md.
_APPLIANCE_SHARE = 0.95  # of the load above the lowest interval nearby
_APPLIANCE_SPREAD = 0.44  # of its power over its mean, which is log-logistic, and at least 1
_LARGEST_APPLIANCE_KW = 10.0  # an electric shower

_TICKS = 4  # of the clouds, in a minute
_MOST_LAG_TICKS = 2  # 300 m of street, at a wind of 10 m/s
_CLOUD_MINUTES, _CLOUD_EDGE = 3.0, 1.5
_ROUGH_DEPTH, _BROKEN_DEPTH = 1.5, 0.5
_BROKEN_CLOUD = 0.2, 0.85  # of the clear sky's output: overcast below, and clear or hazy above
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
    """What an interval has above the base load is one appliance, on for all or a part of it."""

    def _minutes_kw(self, around_kw: Floats, minutes: Integers) -> Floats:
        mean_kw, parts = around_kw[:, [_NEIGHBOURS]], minutes.shape[1]
        excess_kw = _APPLIANCE_SHARE * (mean_kw - around_kw.min(axis=1, keepdims=True))
        size, place = self._draws(f"load {self.name}", minutes[:, :2]).T[:, :, None]
        power_kw = excess_kw * (size / (1 - size)) ** _APPLIANCE_SPREAD
        power_kw = np.maximum(power_kw.clip(1e-9, _LARGEST_APPLIANCE_KW), excess_kw)
        length = parts * excess_kw / power_kw
        on = np.clip(np.arange(parts + 1) - place * (parts - length), 0, length)
        return np.asarray(mean_kw - excess_kw + power_kw * np.diff(on))


@dataclass(frozen=True)
class Clouds(Detailed):
    """One pattern of cloud crosses the street. It is as deep as the data nearby are rough.

    Modelled data are smooth even under cloud. For those, `clear` is the output under a clear sky,
    and the pattern is deepest halfway between that and overcast.
    """

    peak_kw: float
    clear: Profile | None = None

    def _minutes_kw(self, around_kw: Floats, minutes: Integers) -> Floats:
        before_kw, mean_kw, after_kw = (around_kw[:, [_NEIGHBOURS + k]] for k in (-1, 0, 1))
        along = (np.arange(minutes.shape[1]) + 0.5) / minutes.shape[1] - 0.5
        trend_kw = mean_kw + np.abs(along) * (np.where(along < 0, before_kw, after_kw) - mean_kw)
        # The fourth difference is nil along the smooth curve of a clear day.
        rough_kw = np.abs(np.diff(around_kw[:, _NEIGHBOURS - 2 : _NEIGHBOURS + 3], 4)) / 6
        depth_kw = _ROUGH_DEPTH * rough_kw
        if self.clear:
            clear_kw = self.clear.means(np.r_[minutes[:, 0], minutes[-1, -1] + 1] * float(MINUTE_S))
            low_kw, high_kw = (share * clear_kw[:, None] for share in _BROKEN_CLOUD)
            # The deviation of a sky that is either one or the other; few hours come near it.
            broken_kw = np.sqrt(((mean_kw - low_kw) * (high_kw - mean_kw)).clip(0))
            strength = -np.log(self._draws("hours", minutes[:, :1] // 60))
            depth_kw = np.maximum(depth_kw, np.minimum(_BROKEN_DEPTH * strength, 1) * broken_kw)
        wanted_kw = trend_kw + depth_kw * self._pattern(minutes)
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
