"""An exported log over time. A line breaks where nothing was measured."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from feederflex_sims.results.reading import Log
from feederflex_studies.report.page import Chart, Section
from feederflex_studies.report.theme import (
    MAX_POINTS,
    limit_lines,
    line,
    numbers,
    plain,
    time_panels,
)

# Points last one of these, in minutes, so that they begin on round times.
_INTERVALS = 1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720, 1440
_SHARES = {"measured": "#009e73", "estimated": "#e69f00", "unknown": "#c9d1d9"}


def voltage_section(log: Log, colours: Mapping[str, str]) -> Section:
    feeder, (point, start, interval) = log.feeder, _points(log)
    every, last = range(point.max() + 1), log.periods.iloc[-1]
    traces, profiles = [], []
    local = feeder["time"].dt.tz_convert(log.timezone)
    half_hour = local.dt.hour + local.dt.minute // 30 / 2 + 0.25
    for name, colour in colours.items():
        own = feeder[feeder["condition"] == name]
        points = own.groupby(point[own.index])
        highest = points["voltage_max_pu"].max().reindex(every)
        lowest = points["voltage_min_pu"].min().reindex(every)
        traces.append(line(name, colour, start, interval, highest))
        traces.append(
            line(name, colour, start, interval, lowest) | {"yaxis": "y2", "showlegend": False}
        )
        usual = own["voltage_max_pu"].groupby(half_hour[own.index]).mean()
        usual = usual.reindex([k / 2 + 0.25 for k in range(48)])
        profiles.append(
            {"name": plain(name), "x": usual.index.tolist(), "y": numbers(usual, 4)}
            | {
                "mode": "lines+markers",
                "line": {"color": colour, "width": 2},
                "marker": {"size": 4},
            }
        )
    low_pu, high_pu = float(last["limit_min_pu"]), float(last["limit_max_pu"])
    upper = limit_lines({f"upper limit {high_pu:g}": high_pu})
    layout = time_panels("Highest (pu)", "Lowest (pu)")
    layout["yaxis"]["autorangeoptions"] = {"include": high_pu + 0.01}
    layout["yaxis2"]["autorangeoptions"] = {"include": low_pu - 0.01}
    layout["shapes"] = [*upper, *limit_lines({f"lower limit {low_pu:g}": low_pu}, "y2")]
    by_hour: dict[str, Any] = {
        "xaxis": {"title": {"text": "Hour of the day"}, "range": [0, 24], "dtick": 3},
        "yaxis": layout["yaxis"] | {"domain": [0, 1]},
        "shapes": upper,
        "showlegend": True,
    }
    text = (
        "Of the homes that were measured; others may have been further out. Each point is the worst"
        f" of {interval.total_seconds() / 60:g} min. The time axis stays at {start.tzinfo}."
    )
    return Section(
        "voltage",
        "Voltage",
        [
            text,
            Chart("Measured voltage against the limits", layout, traces, height_px=460),
            Chart("The highest measured voltage on a mean day of each mode", by_hour, profiles),
        ],
    )


def coverage_section(log: Log) -> Section:
    point, start, interval = _points(log)
    sums = log.feeder[["homes", "homes_measured", "homes_estimated"]].groupby(point).sum()
    sums = sums.reindex(range(point.max() + 1))
    sums["homes_unknown"] = sums["homes"] - sums["homes_measured"] - sums["homes_estimated"]
    traces = [
        line(name, colour, start, interval, 100 * sums[f"homes_{name}"] / sums["homes"])
        | {"stackgroup": "all", "fillcolor": colour, "line": {"width": 0, "shape": "hv"}}
        for name, colour in _SHARES.items()
    ]
    layout = time_panels("Homes (%)")
    layout["yaxis"]["range"] = [0, 100]
    text = (
        "The share of the street's homes whose readings are in the log. An agent estimates its own"
        " powers while its meter has failed, and its voltage is then unknown."
    )
    return Section(
        "coverage", "Coverage", [text, Chart("What is known", layout, traces, height_px=260)]
    )


def _points(log: Log) -> tuple["pd.Series[int]", pd.Timestamp, pd.Timedelta]:
    """The point that each step falls in, when the first begins, and how long each lasts."""
    times = log.feeder["time"]
    first = times.iloc[0].tz_convert(log.clock)
    least = max((times.iloc[-1] - first) / (1.5 * MAX_POINTS), log.step) / pd.Timedelta(minutes=1)
    minutes = next((each for each in _INTERVALS if each >= least), 1440 * math.ceil(least / 1440))
    interval = pd.Timedelta(minutes=minutes)
    start = first.floor(interval)
    return (times - start) // interval, start, interval
