"""Spreads a column over even intervals, keeping its energy, and deals with its gaps."""

import numpy as np

from feederflex_inputs.phrases import counted
from feederflex_inputs.series.counters import looks_like_counter, running_total
from feederflex_inputs.series.model import Column, Gap, Series
from feederflex_inputs.series.options import MAX_INTERVALS, Source
from feederflex_inputs.series.timeline import Timeline
from feederflex_physics.arrays import Booleans, Floats
from feederflex_physics.wall_clock import DAY_S, HOUR_S

LEFT_OPEN = "left open"
SHORT_GAP_S = HOUR_S
# Between a counter's readings only the timing of the energy is unknown, so more is bridged.
SHORT_COUNTER_GAP_S = DAY_S


def is_counter(source: Source, column: Column, timeline: Timeline) -> bool:
    if not column.unit.is_amount or column.counter is False:
        return False
    if source.options.counter is not None:
        return source.options.counter
    verdict = column.counter or looks_like_counter(column.values[timeline.rows])
    if verdict is None:
        raise source.fault(
            "the values mostly rise, so they could be a counter or the energy of each interval;"
            f" give {source.option('counter', 'true')} or {source.option('counter', 'false')}",
            column=column.name,
        )
    return verdict


def even_series(source: Source, column: Column, timeline: Timeline, counter: bool) -> Series:
    values, notes = column.values[timeline.rows] * column.unit.scale, list[str]()
    step_s = timeline.step_s
    if counter:
        start_s, means, missing, long = _from_counter(source, values, timeline, notes)
    else:
        start_s, means = _from_intervals(source, column, values, timeline, notes)
        missing = np.isnan(means)
        long = _filled(source, column, means, missing, step_s) if missing.any() else missing
    if source.options.fill and counter:
        long = np.zeros_like(long)
    if filled := int(missing.sum() - long.sum()):
        how = "the counter's energy, spread evenly" if counter else "interpolation"
        if source.options.fill and not counter:
            how += f", long ones by {source.option('fill', source.options.fill)}"
        notes.append(f"filled {counted(filled, 'missing interval')} by {how}")
    stamps_s = timeline.time_s - step_s * (timeline.ends and not counter)
    ways = (
        " or ".join(source.option("fill", way) for way in _ways(source, column, long, step_s))
        if long.any()
        else ""
    )
    gaps = []
    for first, last in _runs(long):
        from_s, to_s = start_s + step_s * first, start_s + step_s * last
        line = timeline.lines[min(int(np.searchsorted(stamps_s, from_s)), len(stamps_s) - 1)]
        span = " to ".join(f"{timeline.clock.at(s):%Y-%m-%d %H:%M}" for s in (from_s, to_s))
        fault = source.fault(f"no data from {span}; to fill it, give {ways}", line, column.name)
        gaps.append(Gap(from_s, to_s, str(fault)))
    if gaps:
        notes.append(
            f"{LEFT_OPEN}: {counted(len(gaps), 'long or outer gap')}; see {source.option('fill')}"
        )
    whole = len(means) == len(timeline.lines) and not missing.any()
    return Series(
        column.name,
        column.kind,
        start_s,
        step_s,
        means,
        timeline.clock,
        int(missing.sum()),
        tuple(gaps),
        tuple(notes),
        timeline.lines if whole else None,
        column.aliases,
        timeline.typical,
    )


def _ways(source: Source, column: Column, long: Booleans, step_s: float) -> list[str]:
    """Those that would fill the gaps. A price or a voltage of zero is no stand-in."""
    day = int(DAY_S // step_s)
    days = DAY_S % step_s == 0 and np.unique(np.flatnonzero(~long) % day).size == day
    usable = {"zero": column.kind not in ("price", "voltage"), "interpolate": True}
    usable["previous-day"] = days and source.options.fill != "previous-day"
    return [way for way, works in usable.items() if works]


def _edges(source: Source, start_s: float, end_s: float, timeline: Timeline) -> Floats:
    step_s = timeline.step_s
    if timeline.length_s is None:
        start_s = start_s // step_s * step_s
    count = max(1, int(np.ceil(round((end_s - start_s) / step_s, 6))))
    if count > MAX_INTERVALS:
        raise source.fault(
            f"its times span {count:,} steps of {step_s:g} s, and the limit is {MAX_INTERVALS:,}"
        )
    return start_s + step_s * np.arange(count + 1, dtype=float)


def _from_counter(
    source: Source, values: Floats, timeline: Timeline, notes: list[str]
) -> tuple[float, Floats, Booleans, Booleans]:
    """The start, the means, and which of them are missing and which for long."""
    read = np.isfinite(values)
    total, glitches, resets = running_total(values[read])
    time_s, total = timeline.time_s[read][np.isfinite(total)], total[np.isfinite(total)]
    if len(total) < 2:
        raise source.fault("a counter needs at least two readings", timeline.lines[read.argmax()])
    notes.append(f"read as a counter: {counted(glitches, 'glitch')}, {counted(resets, 'reset')}")
    edges_s = _edges(source, time_s[0], time_s[-1], timeline)
    means = np.diff(np.interp(edges_s, time_s, total)) * HOUR_S / timeline.step_s
    after = np.searchsorted(time_s, edges_s[:-1] + timeline.step_s / 2)
    # Where a counter stood still, nothing is unknown.
    span_s = np.r_[0, np.diff(time_s) * (np.diff(total) > 0), 0][after]
    missing = span_s > 1.5 * timeline.step_s
    return float(edges_s[0]), means, missing, missing & (span_s > SHORT_COUNTER_GAP_S)


def _from_intervals(
    source: Source, column: Column, values: Floats, timeline: Timeline, notes: list[str]
) -> tuple[float, Floats]:
    time_s, length_s, step_s = timeline.time_s, timeline.length_s, timeline.step_s
    if length_s is None:
        if column.unit.is_amount:
            odd = int(np.argmax(np.diff(time_s) != step_s)) + 1
            raise source.fault(
                "the times are irregular, so the interval of each energy is unknown; if this is"
                f" a counter, give {source.option('counter', 'true')}",
                timeline.lines[odd],
                column.name,
            )
        notes.append("the times are irregular, so each value was held until the next")
        between_s = np.diff(time_s)
        between_s = np.where(between_s > max(SHORT_GAP_S, step_s), step_s, between_s)
        length_s = np.r_[step_s, between_s] if timeline.ends else np.r_[between_s, step_s]
    elif length_s.max() > step_s:
        notes.append(f"intervals of up to {length_s.max() / 60:g} minutes were split evenly")
    if column.unit.is_amount:
        values = values * (HOUR_S / length_s)
    starts_s = time_s - length_s if timeline.ends else time_s
    even = timeline.length_s is not None and length_s.max() == step_s
    if even and starts_s[-1] - starts_s[0] == step_s * (len(values) - 1):
        return float(starts_s[0]), values
    edges_s = _edges(source, starts_s[0], starts_s[-1] + length_s[-1], timeline)
    if even and not np.any((starts_s - starts_s[0]) % step_s):
        means = np.full(len(edges_s) - 1, np.nan)
        means[np.round((starts_s - starts_s[0]) / step_s).astype(int)] = values
        return float(edges_s[0]), means
    knots_s = np.column_stack([starts_s, starts_s + length_s]).ravel()

    def integral(rates: Floats) -> Floats:
        total = np.r_[0, np.repeat((rates * length_s).cumsum(), 2)[:-1]]
        return np.diff(np.interp(edges_s, knots_s, total))

    covered_s = integral(np.isfinite(values).astype(float))
    # A level holds for the whole interval; power counts only for the time that it was measured.
    over_s = np.maximum(covered_s, 1e-3) if column.kind in ("price", "voltage") else step_s
    means = np.where(covered_s > 1e-3, integral(np.nan_to_num(values)) / over_s, np.nan)
    return float(edges_s[0]), means


def _runs(mask: Booleans) -> list[list[int]]:
    """The first position of each run, and the one after its last."""
    runs: list[list[int]] = (
        np.flatnonzero(np.diff(np.r_[False, mask, False])).reshape(-1, 2).tolist()
    )
    return runs


def _filled(
    source: Source, column: Column, means: Floats, missing: Booleans, step_s: float
) -> Booleans:
    """Fills in place, and returns what is still missing."""
    way, short_s = source.options.fill, SHORT_GAP_S * column.bridged
    # One flag serves all columns, and the zeros that suit PV must not make later power free.
    unpriced = column.kind == "price" and source.table is None
    known = np.flatnonzero(~missing)
    line = np.interp(np.arange(len(means)), known, means[known])
    for first, last in _runs(missing):
        short = first > 0 and last < len(means) and (last - first) * step_s <= short_s
        if short or way == "interpolate":
            means[first:last] = line[first:last]
        elif way == "zero" and not (unpriced and last == len(means)):
            means[first:last] = 0.0
    if way == "previous-day" and DAY_S % step_s == 0:
        day = int(DAY_S // step_s)
        for position in np.flatnonzero(np.isnan(means)):
            if position >= day:
                means[position] = means[position - day]
        for position in np.flatnonzero(np.isnan(means[:-day]))[::-1]:
            means[position] = means[position + day]  # The first day has none before it.
    return np.isnan(means)
