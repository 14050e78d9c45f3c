"""The look that all charts share, and the plain pieces that they are made of."""

import html
import math
from collections.abc import Iterable, Mapping
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

Trace = Mapping[str, Any]

INK, MUTED, GRID, ALARM = "#1f2933", "#66727f", "#e9edf1", "#c0362c"
PHASE_COLOURS = {"a": "#9c6644", "b": "#1f2933", "c": "#8fa3b8"}
# A mode keeps its colour from one report to the next. None is the red of the limits.
_MODE_COLOURS = {
    "none": "#8d99a6",
    "rule": "#e69f00",
    "local": "#56b4e9",
    "local-limit": "#0062a8",
    "distributed": "#009e73",
    "central": "#6f4bb0",
    "microgrid": "#0f8b8d",
    "volt-var": "#d9772f",
    "envelope": "#cc79a7",
    "negotiated": "#22404d",
    "flatten": "#8a9a1b",
}
_SPARE_COLOURS = ("#8c564b", "#17becf", "#a1307e", "#b8a47e", "#5a6fe0")
# About one for each pixel across a chart.
MAX_POINTS = 1000

_AXIS = {
    "gridcolor": GRID,
    "zerolinecolor": "#c9d1d9",
    "ticklabelstandoff": 4,
    "automargin": True,
    "title": {"font": {"size": 12, "color": MUTED}, "standoff": 10},
    "tickfont": {"size": 11, "color": MUTED},
}
TEMPLATE = {
    "layout": {
        "font": {"family": "system-ui, 'Segoe UI', Helvetica, Arial, sans-serif", "color": INK},
        "margin": {"l": 60, "r": 16, "t": 30, "b": 36},
        "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom"},
        "hovermode": "x unified",
        "plot_bgcolor": "#f8fafb",  # so that panels above one another are not read as one
        "hoverlabel": {"bgcolor": "white", "bordercolor": GRID, "font": {"color": INK}},
        "xaxis": _AXIS | {"showgrid": False},
        "yaxis": _AXIS,
    }
}


def mode_colours(modes: Iterable[str]) -> dict[str, str]:
    spare = cycle(_SPARE_COLOURS)
    return {mode: _MODE_COLOURS.get(mode) or next(spare) for mode in modes}


def plain(text: str) -> str:
    """Plotly reads tags and links in its text, unless they are escaped."""
    return html.escape(text, quote=False)


def numbers(values: ArrayLike, decimals: int) -> list[float | None]:
    rounded = np.round(np.asarray(values, dtype=float), decimals).tolist()
    return [value if math.isfinite(value) else None for value in rounded]


def steps_per_point(steps: int) -> int:
    return math.ceil(steps / MAX_POINTS) if steps > 1.5 * MAX_POINTS else 1


def line(
    name: str, colour: str, start: pd.Timestamp, interval: pd.Timedelta, values: ArrayLike
) -> dict[str, Any]:
    """Evenly spaced values, on the wall clock of `start`."""
    points = numbers(values, 4)
    return {
        "name": plain(name),
        "legendgroup": plain(name),
        "x0": f"{start:%Y-%m-%d %H:%M:%S}",
        "dx": 1000 * interval.total_seconds(),
        "y": points,
        "mode": "lines" if len(points) > 1 else "markers",
        "line": {"color": colour, "width": 1.5},
    }


def curve(
    name: str, colour: str, x: ArrayLike, y: ArrayLike, mode: str = "lines"
) -> dict[str, Any]:
    points = {"x": numbers(x, 4), "y": numbers(y, 4)}
    return {"name": name, "mode": mode, "line": {"color": colour, "width": 2}, **points}


def limit_lines(limits: Mapping[str, float], axis: str = "y") -> list[dict[str, Any]]:
    """Plotly shapes: a dashed line across the chart for each label and level."""
    across = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "yref": axis}
    lettering = {"font": {"size": 11, "color": ALARM}, "textposition": "end", "yanchor": "bottom"}
    return [
        across
        | {
            "y0": level,
            "y1": level,
            "line": {"color": ALARM, "width": 1, "dash": "dash"},
            "label": {"text": plain(label), **lettering},
        }
        for label, level in limits.items()
    ]


def time_panels(*titles: str) -> dict[str, Any]:
    """A layout of panels above one another on one time axis. Their axes are `y`, `y2` and so on."""
    count, gap = len(titles), 0.08
    height = (1 - gap * (count - 1)) / count
    suffixes = ["", *map(str, range(2, count + 1))]
    layout: dict[str, Any] = {
        "xaxis": {"type": "date", "anchor": f"y{suffixes[-1]}"},
        "showlegend": True,
    }
    for position, (suffix, title) in enumerate(zip(suffixes, titles, strict=True)):
        top = 1 - position * (height + gap)
        layout[f"yaxis{suffix}"] = {"title": {"text": title}, "domain": [max(top - height, 0), top]}
    return layout
