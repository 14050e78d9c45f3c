"""From the times that a file writes to UTC, by its offsets, its zone or the one that was given."""

from datetime import UTC, datetime, timedelta, timezone, tzinfo

import numpy as np
import pandas as pd

from feederflex_inputs.phrases import counted
from feederflex_inputs.series.calendar_text import offset_text
from feederflex_inputs.series.model import Clock, Readings
from feederflex_inputs.series.options import Source, zone_named
from feederflex_physics.arrays import Booleans, Floats
from feederflex_physics.errors import InputError
from feederflex_physics.wall_clock import DAY_S, HOUR_S


def commonest(values: Floats) -> float:
    distinct, counts = np.unique(values, return_counts=True)
    return float(distinct[counts.argmax()])


def clocks_may_change(wall_s: Floats) -> Booleans:
    """Nearly every country changes them early on a Sunday, in spring or autumn."""
    month = wall_s.astype("datetime64[s]").astype("datetime64[M]").astype(int) % 12 + 1
    sunday = wall_s // DAY_S % 7 == 3
    early = sunday & (wall_s % DAY_S <= 4 * HOUR_S)
    return np.asarray(early & np.isin(month, (3, 4, 9, 10, 11)))


def in_utc(source: Source, readings: Readings, ends: bool) -> tuple[Floats, Clock]:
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
    zone = _zone(source, readings, given)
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
    if readings.typical:
        if len(offsets := _offsets(zone, wall_s)) > 1:
            source.note(
                f"a typical year has no summer time, so it was read in {zone}'s standard time"
            )
        zone = timezone(min(offsets))
        return wall_s - min(offsets).total_seconds(), Clock(zone)
    try:
        local_s = _localised(source, readings, zone, ends)
    except InputError:
        if given in (None, zone) or not isinstance(given, timezone):
            raise
        source.note(f"the file's clock is not that of {zone}, which it states; {given} was used")
        local_s = _localised(source, readings, given, ends)
    return np.where(written, wall_s - offset_s, local_s), Clock(given or zone)


def _offsets(zone: tzinfo, wall_s: Floats) -> set[timedelta]:
    """In winter and in summer, in the year of the first reading."""
    year = (datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=wall_s[0])).year
    return {datetime(year, month, 1, tzinfo=zone).utcoffset() or timedelta() for month in (1, 7)}


def _zone(source: Source, readings: Readings, given: tzinfo | None) -> tzinfo | None:
    """The file's own outranks the one that was given."""
    name, option = readings.zone, source.option("timezone")
    if name is None:
        if given is None and source.scenario_zone:
            given = zone_named(source.scenario_zone)
            source.note(f"the times have no zone and were taken as {given}; see {option}")
        if given is None and not readings.typical:
            _require_steady_clock(source, readings)
        return given
    stated = zone_named(name)
    # People write CET or GMT for a clock with summer time too, but UTC and offsets mean it.
    loose = name.isalpha() and name not in ("UTC", "Z")
    own = _offsets(stated, readings.wall_s)
    if given is None:
        if loose:
            _require_steady_clock(source, readings)
            source.note(f"{name} was taken as {stated} all year; for summer time, give {option}")
        return stated
    if loose and own <= _offsets(given, readings.wall_s):
        if own != _offsets(given, readings.wall_s) and not readings.typical:
            steady = source.option("timezone", offset_text(int(min(own).total_seconds())))
            source.note(f"{name} was taken to change as {given} does; if not, give {steady}")
        return given
    if own != _offsets(given, readings.wall_s):
        source.note(f"the file's times are in {name}, as it states, and are shown in {given}")
    return stated


def _require_steady_clock(source: Source, readings: Readings) -> None:
    wall_s, firsts, counts = np.unique(readings.wall_s, return_index=True, return_counts=True)
    if len(wall_s) < 2:
        return
    steps_s = np.diff(wall_s)
    usual_s = commonest(steps_s)
    skipped = np.r_[False, steps_s == usual_s + HOUR_S]
    repeated = (counts > counts.min()) & (counts > np.roll(counts, -max(1, int(HOUR_S // usual_s))))
    odd = np.flatnonzero(skipped | repeated)
    if usual_s <= HOUR_S and (odd := odd[clocks_may_change(wall_s[odd])]).size:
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
