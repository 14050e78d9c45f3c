"""Places readings in UTC, in order and once each, and finds how long each one lasts."""

from dataclasses import dataclass, replace

import numpy as np

from feederflex_inputs.phrases import counted
from feederflex_inputs.series.model import Clock, Readings, Rows
from feederflex_inputs.series.options import Source
from feederflex_inputs.series.zones import clocks_may_change, commonest, in_utc
from feederflex_physics.arrays import Floats
from feederflex_physics.wall_clock import DAY_S, HOUR_S

_ROUND_STEPS_S = np.array([1, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, DAY_S], float)
_JITTER = 0.05  # Of a step, by which a logger's times may wander
_STEADY_RUN = 4  # Equal steps in a row that show a change of step, not a gap


@dataclass(frozen=True)
class Timeline:
    """`rows` picks the readings, and `time_s` are their stamps.

    `length_s` is None where the times are irregular, and `step_s` is then a round step near theirs.
    """

    rows: Rows
    lines: Rows
    time_s: Floats
    length_s: Floats | None
    step_s: float
    ends: bool
    clock: Clock
    typical: bool = False


def place(source: Source, readings: Readings) -> Timeline:
    return replace(_placed(source, readings), typical=readings.typical)


def _placed(source: Source, readings: Readings) -> Timeline:
    ends = _marks_ends(source, readings)
    time_s, clock = in_utc(source, readings, ends)
    rows = np.argsort(time_s, kind="stable")[: np.isfinite(time_s).sum()]
    rows = _without_strays(source, readings, time_s, rows)
    rows = _once_each(source, readings, time_s, rows, clock)
    time_s, lines = time_s[rows], readings.lines[rows]
    if readings.length_s is not None and len(rows):
        length_s = _stated_lengths(source, readings.length_s[rows], readings.wall_s[rows], lines)
        if (over := np.flatnonzero(length_s[:-1] > np.diff(time_s))).size:
            raise source.fault("its interval overlaps the next one", lines[over[0]])
        return Timeline(rows, lines, time_s, length_s, _common_step(length_s), False, clock)
    if len(rows) < 2:
        raise source.fault(
            "needs at least two different times, to show the step", column=readings.columns[0].name
        )
    typical_s = float(np.quantile(np.diff(time_s), 0.5, method="lower"))
    round_s = _round_step(typical_s)
    if np.any((time_s - time_s[0]) % typical_s):
        snapped_s = np.round(time_s / round_s) * round_s
        if np.abs(snapped_s - time_s).max() <= _JITTER * round_s and np.diff(snapped_s).all():
            if np.any(snapped_s != time_s):
                source.note(f"times were rounded to whole steps of {round_s / 60:g} minutes")
            time_s = snapped_s
    lengths = _lengths(np.diff(time_s)[::-1] if ends else np.diff(time_s))
    if lengths is None:
        round_s = _round_step(float(np.diff(time_s).mean()))
        return Timeline(rows, lines, time_s, None, round_s, ends, clock)
    lengths = lengths[::-1] if ends else lengths
    return Timeline(rows, lines, time_s, lengths, _common_step(lengths), ends, clock)


def _round_step(near_s: float) -> float:
    return float(_ROUND_STEPS_S[np.abs(np.log(_ROUND_STEPS_S / near_s)).argmin()])


def _common_step(length_s: Floats) -> float:
    return max(1, int(np.gcd.reduce(np.round(1000 * np.unique(length_s)).astype(int)))) / 1000


def _lengths(steps_s: Floats) -> Floats | None:
    """Each reading lasts as long as the latest steady step. What is left over is a gap."""
    usual_s = commonest(steps_s)
    firsts = np.r_[0, np.flatnonzero(np.diff(steps_s)) + 1]
    runs = np.diff(np.r_[firsts, len(steps_s)])
    steady = np.repeat(runs >= _STEADY_RUN, runs)
    if steady.any():
        latest = np.maximum.accumulate(np.where(steady, np.arange(len(steady)), steady.argmax()))
        length_s = np.minimum(steps_s[latest], steps_s)
    else:
        length_s = np.minimum(usual_s, steps_s)
    shortest_s = length_s.min()
    if shortest_s < min(usual_s, steps_s[steady].min(initial=usual_s)) or np.any(
        steps_s % _common_step(length_s)
    ):
        return None
    return np.append(length_s, length_s[-1])


def _stated_lengths(source: Source, length_s: Floats, wall_s: Floats, lines: Rows) -> Floats:
    length_s = length_s + (length_s % 60 == 59)  # 00:00:00 to 00:29:59
    length_s = length_s + 60 * (length_s % 300 == 240) * (np.ptp(wall_s % 300) == 0)  # To 00:29
    usual_s = commonest(length_s)
    # An interval in which the clocks change seems an hour longer or shorter than it is.
    shifted = (np.abs(length_s - usual_s) == HOUR_S) & clocks_may_change(wall_s)
    length_s = np.where(shifted & (usual_s < DAY_S), usual_s, length_s)
    if (backwards := np.flatnonzero(length_s <= 0)).size:
        raise source.fault("the interval does not end after it starts", lines[backwards[0]])
    return length_s


def _marks_ends(source: Source, readings: Readings) -> bool:
    if readings.length_s is not None:
        return False
    if source.options.stamps:
        return source.options.stamps == "end"
    if readings.ends is not None:
        return readings.ends
    wall_s = np.unique(readings.wall_s)
    if len(wall_s) > 2 and wall_s[-1] % DAY_S == 0 and wall_s[0] % DAY_S == wall_s[1] - wall_s[0]:
        source.note(
            "times were read as the ends of intervals, as they run from one step after midnight"
            f" to midnight; otherwise give {source.option('stamps', 'start')}"
        )
        return True
    return False


def _without_strays(source: Source, readings: Readings, time_s: Floats, rows: Rows) -> Rows:
    """A row with no value marks a gap, unless it repeats a time or lies between the steps."""
    empty = np.isnan(readings.columns[0].values[rows])
    for column in readings.columns[1:]:
        if empty.any():
            empty &= np.isnan(column.values[rows])
    if not empty.any() or len(filled_s := np.unique(time_s[rows[~empty]])) < 2:
        return rows
    since_s = time_s[rows] - filled_s[0]
    step_s, usual_s = _common_step(np.diff(filled_s)), commonest(np.diff(np.unique(since_s)))
    if step_s % usual_s == 0 and np.sum(np.diff(since_s) == usual_s) > len(rows) / 2:
        step_s = usual_s  # Most values are missing, and the empty rows show the step.
    between = (since_s % step_s != 0) & (step_s in (usual_s, commonest(np.diff(filled_s))))
    stray = empty & (between | np.isin(time_s[rows], filled_s))
    if stray.any():
        first = readings.lines[rows[stray.argmax()]]
        source.note(
            f"dropped {counted(int(stray.sum()), 'stray row')} with no value, from line {first}"
        )
    return np.asarray(rows[~stray])


def _once_each(
    source: Source, readings: Readings, time_s: Floats, rows: Rows, clock: Clock
) -> Rows:
    again = np.flatnonzero(np.diff(time_s[rows]) == 0)
    if not again.size:
        return rows
    first, second = rows[again], rows[again + 1]
    for column in readings.columns:
        same = np.isclose(column.values[first], column.values[second], 1e-12, 0, equal_nan=True)
        if not same.all():
            k = same.argmin()
            where = f" on line {readings.lines[first[k]]}" if readings.lines[first[k]] else ""
            cause = f"{clock.at(time_s[first[k]]):%Y-%m-%d %H:%M} has another value{where}"
            if clock == Clock() and clocks_may_change(readings.wall_s[first[k : k + 1]]).any():
                cause += f"; if the clocks changed, give {source.option('timezone')}"
            source.spoil(column.name, source.fault(cause, readings.lines[second[k]], column.name))
    source.note(f"dropped {counted(again.size, 'repeated reading')}")
    return np.delete(rows, again + 1)
