"""The bundled sun and load of an island. Both are made up, and drawn anew for each day and seed."""

import zlib
from collections.abc import Callable
from datetime import timedelta
from itertools import accumulate

import numpy as np

from feederflex_inputs import simbench
from feederflex_physics.arrays import Floats
from feederflex_physics.profile import Profile
from feederflex_physics.wall_clock import DAY_S, HOUR_S, local_seconds, step_edges_s
from feederflex_sims.scenario.recorded import Span

_STEP_S = 60
_DAY_STEPS = round(DAY_S / _STEP_S)
# A summer day at middle latitudes.
_SUNRISE_H, _SUNSET_H = 5, 19
# The mean minutes of sun and of shade, and the share of the sun that a cloud lets through.
_SPELL_MINUTES, _THROUGH_CLOUD = (12, 6), (0.2, 0.6)
_EDGE_MEMORY = 0.4
# The load wanders by up to this share a minute, and is drawn back to its profile.
_LOAD_STEP, _LOAD_MEMORY = 0.04, 0.95
_HOMES = "H0-A", "H0-B", "H0-C", "H0-G", "H0-L"
_WEEKS = range(-4, 4)
_YEAR_H = 366 * 24


def broken_cloud(span: Span, seed: int) -> Profile:
    """PV's output as a share of its peak. The whole island is under one sky."""

    def day(random: np.random.Generator) -> Floats:
        minutes = random.geometric(
            np.resize(np.reciprocal(_SPELL_MINUTES, dtype=float), _DAY_STEPS)
        )
        through = random.uniform(*_THROUGH_CLOUD, _DAY_STEPS)
        through[::2] = 1
        sharp = through.repeat(minutes)[:_DAY_STEPS]
        return 1 - _remembering((1 - _EDGE_MEMORY) * (1 - sharp), _EDGE_MEMORY)

    edges_s, clouds = _by_day(span, [seed], day)
    hour = local_seconds(edges_s[:-1] + _STEP_S / 2, span.timezone) % DAY_S / HOUR_S
    height = np.sin(np.pi * np.clip((hour - _SUNRISE_H) / (_SUNSET_H - _SUNRISE_H), 0, 1))
    return Profile(edges_s[0], _STEP_S, height.round(12) ** 1.3 * clouds)


def residential(span: Span, seed: int, name: str) -> Profile:
    """The load of forty SimBench homes over its mean for the year, with a random walk on it."""

    def day(random: np.random.Generator) -> Floats:
        steps = random.uniform(-_LOAD_STEP, _LOAD_STEP, _DAY_STEPS)
        return 1 + _remembering(steps, _LOAD_MEMORY)

    edges_s, walk = _by_day(span, [seed, zlib.crc32(name.encode())], day)
    offset = span.local_start.utcoffset() or timedelta()
    standard_s = (offset - (span.local_start.dst() or timedelta())).total_seconds()
    home_s = edges_s + standard_s - simbench.UTC_OFFSET_S
    homes = [
        simbench.load_profile(shape, _YEAR_H, weeks, home_s[0], home_s[-1]).means(home_s)
        for shape in _HOMES
        for weeks in _WEEKS
    ]
    return Profile(edges_s[0], _STEP_S, np.mean(homes, axis=0) * walk)


def flat(span: Span, value: float) -> Profile:
    return Profile(span.start_s - DAY_S, span.end_s - span.start_s + 3 * DAY_S, np.full(1, value))


def _by_day(
    span: Span, seed: list[int], day: Callable[[np.random.Generator], Floats]
) -> tuple[Floats, Floats]:
    """Edges and values over whole days, so that a day is the same in any trial that covers it."""
    days = range(int(span.start_s // DAY_S) - 1, int(span.end_s // DAY_S) + 3)
    values = np.concatenate([day(np.random.default_rng([*seed, each])) for each in days])
    return step_edges_s(days[0] * DAY_S, _STEP_S, len(values)), values


def _remembering(values: Floats, memory: float) -> Floats:
    """`y[k] = values[k] + memory · y[k - 1]`. scipy.signal has it, but takes a second to import."""
    return np.fromiter(accumulate(values.tolist(), lambda last, new: new + memory * last), float)
