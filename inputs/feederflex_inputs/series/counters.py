"""Meter counters: telling one from interval energy, and the energy in one that glitches."""

import numpy as np

from feederflex_physics.arrays import Floats

_FALLS_PER_RISE = 0.15  # Interval energy falls about as often as it rises; a counter seldom does.
_DOUBTFUL_FALLS_PER_RISE = 0.4
_CONVINCING_RISES = 20
_LEAP = 5  # Times a large ordinary rise
_BRIEF = 10  # Readings


def looks_like_counter(values: Floats) -> bool | None:
    """None where the values fit either."""
    values = values[np.isfinite(values)]
    changes = np.diff(values)
    rises, falls = changes[changes > 0], int((changes < 0).sum())
    if not len(rises):
        return False
    # Interval energy moves by a good part of itself, and a counter far from zero does not.
    far_from_zero = np.median(values) > 100 * np.median(rises)
    telling = far_from_zero or len(rises) >= _CONVINCING_RISES
    if falls > _FALLS_PER_RISE * len(rises):
        return None if telling and falls < _DOUBTFUL_FALLS_PER_RISE * len(rises) else False
    return True if telling else None if len(rises) > 1 else False


def running_total(values: Floats) -> tuple[Floats, int, int]:
    """Energy since the first reading, NaN at glitches; and the numbers of glitches and resets.

    A fall is a glitch if it undoes a brief leap, or if the counter soon or suddenly comes back.
    Otherwise the counter was reset, or the meter replaced.
    """
    changes = np.diff(values)
    rises = changes[changes > 0]
    leap = _LEAP * float(np.quantile(rises, 0.75, method="lower")) if rises.size else 0.0
    kept = np.ones(len(values), dtype=bool)
    glitches = 0
    for fall in np.flatnonzero(changes < 0) + 1:
        if kept[fall] and kept[fall - 1] and (span := _glitch(values, int(fall), leap)):
            kept[span] = False
            glitches += 1
    readings = values[kept]
    gains = np.diff(readings)
    resets = gains < 0
    from_zero = (readings[1:] <= leap) & (readings[1:] < readings[:-1] / 2)
    gains = np.where(resets, np.where(from_zero, readings[1:].clip(0), 0), gains)
    total = np.full(len(values), np.nan)
    total[kept] = np.r_[0, gains.cumsum()]
    return total, glitches, int(resets.sum())


def _glitch(values: Floats, fall: int, leap: float) -> slice | None:
    level, low = values[fall - 1], values[fall]
    for before in range(fall - 2, max(fall - _BRIEF, -1), -1):
        if values[before] <= low:
            jump = values[before + 1] - values[before]
            came_from_dip = before > 0 and values[before - 1] > values[before]
            if jump > max(leap, (level - low) / 2) and not came_from_dip:
                return slice(before + 1, fall)
            break
    back = fall + int(np.argmax(values[fall : fall + 100_000] >= level))
    if back == fall:
        return None
    suddenly = level - low > leap and values[back] - values[back - 1] > (level - low) / 2
    slightly = low > level / 2 and (back - fall <= _BRIEF or level - low <= leap)
    return slice(fall, back) if suddenly or slightly else None
