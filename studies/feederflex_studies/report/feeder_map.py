"""The feeder as a drawing, with its homes coloured by voltage."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from feederflex_inputs.networks.drawing import Drawing
from feederflex_studies.report.page import Chart
from feederflex_studies.report.theme import ALARM, INK, Trace, numbers, plain

_HEIGHT_PX = 520
_MOST_LABELS = 12
_VOLTAGE_SCALE = [
    [0, "#16508f"],
    [0.2, "#7fb6dc"],
    [0.5, "#f4f4ef"],
    [0.8, "#f6d37a"],
    [0.92, "#ee9142"],
    [1, "#b3261e"],
]


class FeederMap(Drawing):
    def chart(self, title: str, views: Mapping[str, Sequence[Trace]], opening: int = 0) -> Chart:
        """The network, under one of the `views`. A tree with few spurs takes less room."""
        rows = len({y for _, y in self.positions.values()})
        height_px = _HEIGHT_PX if self.to_scale else min(_HEIGHT_PX, 140 + 50 * rows)
        aspect = {"scaleanchor": "x"} if self.to_scale else {}
        layout = {
            "xaxis": {"visible": False},
            "yaxis": {"visible": False, **aspect},
            "hovermode": "closest",
            "showlegend": False,
            "margin": {"l": 8, "r": 8, "t": 8, "b": 8},
        }
        return Chart(title, layout, self._network_traces(), views, height_px, opening)

    def _network_traces(self) -> list[Trace]:
        gap = (float("nan"), float("nan"))
        points = [point for cable in self.cables(self.positions) for point in (*cable, gap)]
        supply = {
            **coordinates([self.positions[self.layout.supply_bus]]),
            "mode": "markers+text",
            "text": ["supply"],
            "textposition": "top center",
            "marker": {"symbol": "square", "size": 11, "color": INK},
        }
        lines = {**coordinates(points), "mode": "lines", "line": {"color": "#aeb8c2", "width": 1.3}}
        return [each | {"hoverinfo": "skip"} for each in (lines, supply)]

    def homes_by(self, rank: Mapping[str, float]) -> tuple[list[str], list[tuple[float, float]]]:
        """The homes that are on the drawing, the lowest `rank` first, and their places."""
        buses = self.layout.household_buses
        names = sorted((n for n in rank if buses.get(n) in self.positions), key=rank.__getitem__)
        return names, [self.positions[buses[name]] for name in names]

    def voltage_trace(
        self, voltage_pu: Mapping[str, float], low_pu: float, high_pu: float
    ) -> Trace:
        """The scale runs from limit to limit. A home beyond either is a larger diamond."""
        # Where homes overlap, the worst is drawn last.
        names, places = self.homes_by(
            {name: abs(pu - (low_pu + high_pu) / 2) for name, pu in voltage_pu.items()}
        )
        outside = [not low_pu <= voltage_pu[name] <= high_pu for name in names]
        labels = defaultdict(list)  # Homes at one place share a marker, so its label names all.
        for name, place in zip(reversed(names), reversed(places), strict=True):
            labels[place].append(f"{plain(name)}: {voltage_pu[name]:.4f} pu")
        return {
            **coordinates(places),
            "mode": "markers",
            "text": ["<br>".join(labels[place][:_MOST_LABELS]) for place in places],
            "hoverinfo": "text",
            "marker": {
                "color": numbers([voltage_pu[name] for name in names], 4),
                "colorscale": _VOLTAGE_SCALE,
                "cmin": low_pu,
                "cmax": high_pu,
                "colorbar": {"title": {"text": "pu"}, "thickness": 10, "outlinewidth": 0},
                "symbol": ["diamond" if each else "circle" for each in outside],
                "size": [14 if each else 11 for each in outside],
                "opacity": 1,
                "line": {"color": [ALARM if each else "#66727f" for each in outside], "width": 1},
            },
        }


def coordinates(points: list[tuple[float, float]]) -> dict[str, object]:
    # Six decimals of a degree are a decimetre.
    return {axis: numbers([point[k] for point in points], 6) for k, axis in enumerate("xy")}
