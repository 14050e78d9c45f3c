"""A feed's CSV or JSON, as intervals. One fault refuses the whole, with `ValueError`."""

import codecs
import csv
import io
import math
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

import numpy as np

from feederflex_physics.arrays import Floats
from feederflex_physics.wall_clock import DAY_S, HOUR_S
from feederflex_protocols.feeds.series import Intervals
from feederflex_protocols.feeds.settings import PRICES, Feed, unit_factor
from feederflex_protocols.files.instants import instant_in
from feederflex_protocols.files.json_path import number_in, parse_json, value_at

MAX_BYTES, MAX_ROWS = 5_000_000, 110_000  # a year of five-minute prices
# Beyond these, the unit is wrong. No currency's kWh costs more, and no sun is brighter.
_MOST = {"buy": 1e5, "sell": 1e5, "pv": 1e4, "irradiance": 2000.0}
# Where in the data it stands, the time, and the value.
_Row = tuple[str, Any, Any]


def parse_feed(data: bytes, name: str, feed: Feed) -> Intervals:
    """In the units of `unit_factor`, before the feed's own scale and surcharge."""
    if len(data) > MAX_BYTES:
        raise ValueError(f"larger than the limit of {MAX_BYTES // 1_000_000} MB")
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = data.decode("utf-16" if wide else "utf-8-sig", "replace").strip()
    rows = _json_rows(text, feed) if text.startswith(("{", "[")) else _csv_rows(text, feed)
    if len(some := list(islice(rows, MAX_ROWS + 1))) > MAX_ROWS:
        raise ValueError(f"has more than the limit of {MAX_ROWS:,} values")
    times_s, values = _points(some, feed.timezone)
    values *= unit_factor(name, feed.unit)
    if (largest := np.nanmax(abs(values))) > _MOST[name]:
        per = "a kWh" if name in PRICES else "kW" if name == "pv" else "W/m²"
        raise ValueError(f"{largest:g} {per} cannot be true; is the unit really {feed.unit}?")
    if feed.stamps == "instant":
        return Intervals(times_s[:-1], times_s[1:], (values[:-1] + values[1:]) / 2)
    gaps_s = np.diff(times_s)
    if feed.stamps == "end":
        return Intervals(times_s - _lengths_s(gaps_s[::-1])[::-1], times_s, values)
    return Intervals(times_s, times_s + _lengths_s(gaps_s), values)


def _lengths_s(gaps_s: Floats) -> Floats:
    """A value holds until the next, unless that is further than the rows around it are apart."""
    if gaps_s.min() > DAY_S:
        raise ValueError("its values are more than a day apart")
    before_s, after_s = np.r_[0.0, gaps_s[:-1]], np.r_[gaps_s[1:], 0.0]
    usual_s = np.maximum(before_s, after_s) if len(gaps_s) > 1 else gaps_s
    usual_s = np.minimum(usual_s, max(np.median(gaps_s), HOUR_S))
    # A day on which the clocks go back has 25 hours.
    lengths_s = np.where(gaps_s <= 1.05 * usual_s, gaps_s, usual_s)
    return np.asarray(np.r_[lengths_s, lengths_s[-1]])


def _points(rows: Iterable[_Row], timezone: str | None) -> tuple[Floats, Floats]:
    """By rising time. An empty value is NaN."""
    points: dict[float, float] = {}
    for place, time, value in rows:
        try:
            if (time_s := instant_in(time, timezone)) in points:
                time_s = instant_in(time, timezone, second=True)
            number = math.nan if value in (None, "") else number_in(value)
        except ValueError as error:
            raise ValueError(f"{place}: {error}") from None
        if math.isnan(known := points.get(time_s, math.nan)):
            points[time_s] = number
        elif known != number and not math.isnan(number):
            raise ValueError(f"{place}: a second value for {time!r:.40}")
    if len(points) < 2 or all(map(math.isnan, points.values())):
        raise ValueError("has fewer than two values")
    times_s, values = np.array(sorted(points.items())).T
    return times_s, values


def _json_rows(text: str, feed: Feed) -> Iterator[_Row]:
    """From a list of records, two lists side by side, or a map from time to value."""
    found = value_at(parse_json(text), feed.path)
    if isinstance(found, list):
        for k, record in enumerate(found):
            try:
                yield f"entry {k + 1}", value_at(record, feed.time), value_at(record, feed.value)
            except ValueError as error:
                raise ValueError(f"entry {k + 1}: {error}") from None
    elif isinstance(found, dict) and found and all(key[:1].isdigit() for key in found):
        yield from ((f"{time!r:.40}", time, value) for time, value in found.items())
    else:
        times, values = value_at(found, feed.time), value_at(found, feed.value)
        if not (isinstance(times, list) and isinstance(values, list) and len(times) == len(values)):
            raise ValueError(f"{feed.time!r} and {feed.value!r} should be lists of one length")
        yield from ((f"entry {k + 1}", times[k], values[k]) for k in range(len(times)))


def _csv_rows(text: str, feed: Feed) -> Iterator[_Row]:
    """Of just two columns, the first is the time, unless the config or the heading says not."""
    first_line = text[:10_000].partition("\n")[0]
    delimiter = next((each for each in "\t;" if each in first_line), ",")
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter)
    try:
        heading = [cell.strip().casefold() for cell in next(reader, [])]
        time_at, value_at_ = _columns(heading, feed)
        if heading[time_at][:1].isdigit():  # there is no heading
            reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter)
        for cells in reader:
            if not "".join(cells).strip():
                continue
            place = f"line {reader.line_num}"
            if len(cells) != len(heading):
                raise ValueError(f"{place}: has {len(cells)} cells, not {len(heading)}")
            value = cells[value_at_].strip()
            yield place, cells[time_at], value if delimiter == "," else value.replace(",", ".")
    except csv.Error as error:
        raise ValueError(f"line {reader.line_num}: {error}") from None


def _columns(heading: list[str], feed: Feed) -> tuple[int, int]:
    found = []
    for usual, key in enumerate(("time", "value")):
        if (name := getattr(feed, key).casefold()) in heading:
            found.append(heading.index(name))
        elif key not in feed.model_fields_set and (key == "time" or len(heading) == 2) and heading:
            found.append(1 - found[0] if found else usual)
        else:
            raise ValueError(f"has no column {name!r}, only {', '.join(heading) or 'nothing':.100}")
    return found[0], found[1]
