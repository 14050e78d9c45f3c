"""Places readings in UTC, in order and once each, and finds how long each one lasts."""

from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
import pandas as pd

from feederflex_inputs.phrases import counted
from feederflex_inputs.series.model import Clock, Readings, Rows
from feederflex_inputs.series.options import Source, zone_named
from feederflex_physics.arrays import Booleans, Floats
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


def place(source: Source, readings: Readings) -> Timeline:
    ends = _marks_ends(source, readings)
    time_s, clock = _in_utc(source, readings, ends)
    rows = np.argsort(time_s, kind="stable")[: np.isfinite(time_s).sum()]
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


def _commonest(values: Floats) -> float:
    distinct, counts = np.unique(values, return_counts=True)
    return float(distinct[counts.argmax()])


def _common_step(length_s: Floats) -> float:
    return max(1, int(np.gcd.reduce(np.round(1000 * np.unique(length_s)).astype(int)))) / 1000


def _lengths(steps_s: Floats) -> Floats | None:
    """Each reading lasts as long as the latest steady step. What is left over is a gap."""
    usual_s = _commonest(steps_s)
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
    usual_s = _commonest(length_s)
    # An interval in which the clocks change seems an hour longer or shorter than it is.
    shifted = (np.abs(length_s - usual_s) == HOUR_S) & _clocks_may_change(wall_s)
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


def _clocks_may_change(wall_s: Floats) -> Booleans:
    """Nearly every country changes them early on a Sunday, in spring or autumn."""
    month = wall_s.astype("datetime64[s]").astype("datetime64[M]").astype(int) % 12 + 1
    sunday = wall_s // DAY_S % 7 == 3
    early = sunday & (wall_s % DAY_S <= 4 * HOUR_S)
    return np.asarray(early & np.isin(month, (3, 4, 9, 10, 11)))


def _in_utc(source: Source, readings: Readings, ends: bool) -> tuple[Floats, Clock]:
    """NaN for a row that only pads the hour which spring skips."""
    wall_s, offset_s = readings.wall_s, readings.offset_s
    given = zone_named(source.options.timezone) if source.options.timezone else None
    written = np.isfinite(offset_s)
    if written.all():
        time_s = wall_s - offset_s
        order = np.argsort(time_s, kind="stable")
        changes = order[np.r_[True, np.diff(offset_s[order]) != 0]]
        if np.ptp(offset_s) > 2 * HOUR_S and len(np.unique(offset_s)) > 4:
            raise source.fault("too many different offsets; write a range as 08:00 - 08:30")
        return time_s, Clock(given, tuple(zip(time_s[changes], offset_s[changes], strict=True)))
    stated = zone_named(readings.zone) if readings.zone else None
    # People write CET or GMT for a clock with summer time too, but UTC and offsets mean it.
    binding = readings.zone is not None and readings.zone.upper().startswith(("UTC", "+"))
    zone = stated if binding else given or stated
    if zone is None and source.scenario_zone:
        zone = given = zone_named(source.scenario_zone)
        source.note(
            f"the times have no zone and were taken as {zone}; see {source.option('timezone')}"
        )
    if not (given or binding or "/" in (readings.zone or "")):
        _require_steady_clock(source, readings)
    if zone is None:
        if written.any():
            raise source.fault(
                f"only some times have an offset; give {source.option('timezone')}",
                readings.lines[written.argmin()],
            )
        source.note(
            f"the times have no zone and were taken as written; see {source.option('timezone')}"
        )
        return wall_s, Clock()
    time_s = np.where(written, wall_s - offset_s, _localised(source, readings, zone, ends))
    return time_s, Clock(given or zone)


def _require_steady_clock(source: Source, readings: Readings) -> None:
    wall_s, firsts, counts = np.unique(readings.wall_s, return_index=True, return_counts=True)
    if len(wall_s) < 2:
        return
    steps_s = np.diff(wall_s)
    usual_s = _commonest(steps_s)
    skipped = np.r_[False, steps_s == usual_s + HOUR_S]
    repeated = (counts > counts.min()) & (counts > np.roll(counts, -max(1, int(HOUR_S // usual_s))))
    odd = np.flatnonzero(skipped | repeated)
    if usual_s <= HOUR_S and (odd := odd[_clocks_may_change(wall_s[odd])]).size:
        raise source.fault(
            f"an hour is {'skipped' if skipped[odd[0]] else 'repeated'} here, as when the clocks"
            f" change; give {source.option('timezone')}, such as Europe/Berlin, or UTC if they"
            " did not",
            readings.lines[firsts[odd[0]]],
        )


def _localised(source: Source, readings: Readings, zone: tzinfo, ends: bool) -> Floats:
    def instants(wall_s: Floats, summer: bool) -> Floats:
        naive = pd.DatetimeIndex((wall_s * 1e6).round().astype("datetime64[us]"))
        placed = naive.tz_localize(zone, ambiguous=np.full(len(naive), summer), nonexistent="NaT")
        return np.asarray((placed - pd.Timestamp(0, tz="UTC")).total_seconds(), dtype=float)

    wall_s = readings.wall_s
    one, other = instants(wall_s, True), instants(wall_s, False)
    time_s, later_s = np.minimum(one, other), np.maximum(one, other)
    twice = np.flatnonzero(later_s > time_s)
    twice = twice[::-1] if wall_s[0] > wall_s[-1] else twice
    for day in np.unique(wall_s[twice] // DAY_S):
        rows = twice[wall_s[twice] // DAY_S == day]
        second = pd.Series(wall_s[rows]).duplicated().to_numpy()
        if not second.any():
            second = np.r_[False, np.diff(wall_s[rows]) < 0].cumsum() > 0
        time_s[rows[second]] = later_s[rows[second]]
    skipped = np.flatnonzero(np.isnan(time_s))
    if ends:  # The last interval before the change may end at the hour that is skipped.
        time_s[skipped] = instants(wall_s[skipped] - 1, True) + 1
        skipped = np.flatnonzero(np.isnan(time_s))
    for column in readings.columns:
        if (used := skipped[np.nan_to_num(column.values[skipped]) != 0]).size:
            raise source.fault(
                f"this time does not exist in {zone}, where the clocks went forward; if the file's"
                f" clock never changes, give its offset, as {source.option('timezone', '+01:00')}",
                readings.lines[used[0]],
            )
    if skipped.size:
        source.note(f"dropped {counted(skipped.size, 'empty row')} in the hour that clocks skip")
    return time_s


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
            hint = f"; if the clocks changed, give {source.option('timezone')}"
            raise source.fault(
                f"{clock.at(time_s[first[k]]):%Y-%m-%d %H:%M} has another value{where}"
                + ("" if clock.zone or clock.offsets else hint),
                readings.lines[second[k]],
                column.name,
            )
    source.note(f"dropped {counted(again.size, 'repeated reading')}")
    return np.delete(rows, again + 1)
