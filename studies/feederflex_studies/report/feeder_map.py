"""The feeder as a drawing, with its homes coloured by voltage."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from feederflex_inputs.networks.feeder_model import Layout
from feederflex_studies.report.page import Chart
from feederflex_studies.report.theme import ALARM, INK, Trace, numbers, plain

Positions = Mapping[str, tuple[float, float]]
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


class FeederMap:
    """`to_scale` is false where the source lacks coordinates, and the feeder is drawn as a tree."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        needed = {layout.supply_bus, *layout.household_buses.values()}
        needed.update(bus for branch in layout.branches for bus in branch)
        given = {bus: layout.positions[bus] for bus in needed if bus in layout.positions}
        # Many models place every bus but the upstream grid's, or put all of them on one spot.
        self.to_scale = len(given) >= 0.9 * len(needed) and len(set(given.values())) > 1
        self.positions = _filled_in(layout, given) if self.to_scale else tree_positions(layout)

    def chart(self, title: str, views: Mapping[str, Sequence[Trace]], opening: int = 0) -> Chart:
        """The network, under one of the `views`. A tree with few spurs takes less room."""
        rows = len({y for _, y in self.positions.values()})
        height_px = _HEIGHT_PX if self.to_scale else min(_HEIGHT_PX, 140 + 50 * rows)
        return Chart(title, self.chart_layout(), self.network_traces(), views, height_px, opening)

    def chart_layout(self) -> dict[str, object]:
        aspect = {"scaleanchor": "x"} if self.to_scale else {}
        return {
            "xaxis": {"visible": False},
            "yaxis": {"visible": False, **aspect},
            "hovermode": "closest",
            "showlegend": False,
            "margin": {"l": 8, "r": 8, "t": 8, "b": 8},
        }

    def network_traces(self) -> list[Trace]:
        gap = (float("nan"), float("nan"))
        points = []
        for start, end in self._layout.branches:
            if start in self.positions and end in self.positions:
                first, last = self.positions[start], self.positions[end]
                corner = [] if self.to_scale else [(first[0], last[1])]
                points += [first, *corner, last, gap]
        supply = {
            **_xy([self.positions[self._layout.supply_bus]]),
            "mode": "markers+text",
            "text": ["supply"],
            "textposition": "top center",
            "marker": {"symbol": "square", "size": 11, "color": INK},
        }
        lines = {**_xy(points), "mode": "lines", "line": {"color": "#aeb8c2", "width": 1.3}}
        return [each | {"hoverinfo": "skip"} for each in (lines, supply)]

    def voltage_trace(
        self, voltage_pu: Mapping[str, float], low_pu: float, high_pu: float
    ) -> Trace:
        """The scale runs from limit to limit. A home beyond either is a larger diamond."""
        buses = self._layout.household_buses
        # Where homes overlap, the worst is drawn last.
        names = sorted(
            (name for name in voltage_pu if buses.get(name) in self.positions),
            key=lambda name: abs(voltage_pu[name] - (low_pu + high_pu) / 2),
        )
        outside = [not low_pu <= voltage_pu[name] <= high_pu for name in names]
        places = [self.positions[buses[name]] for name in names]
        labels = defaultdict(list)  # Homes at one place share a marker, so its label names all.
        for name, place in zip(reversed(names), reversed(places), strict=True):
            labels[place].append(f"{plain(name)}: {voltage_pu[name]:.4f} pu")
        return {
            **_xy(places),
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


def tree_positions(layout: Layout) -> dict[str, tuple[float, float]]:
    """A one-line diagram: x counts branches from the supply, and each spur has a row of its own."""
    parents = _parents(layout)
    children, reach = defaultdict(list), dict.fromkeys(parents, 0)
    for bus, parent in reversed(parents.items()):
        if parent is not None:
            children[parent].append(bus)
            reach[parent] = max(reach[parent], reach[bus] + 1)
    positions: dict[str, tuple[float, float]] = {}
    row, pending = 0, [(layout.supply_bus, 0)]
    while pending:
        bus, depth = pending.pop()
        positions[bus] = (depth, -row)
        if not children[bus]:
            row += 1
        # The longest way on comes off the stack first, and so stays in its parent's row.
        pending += [(each, depth + 1) for each in sorted(children[bus], key=reach.__getitem__)]
    return positions


def _parents(layout: Layout) -> dict[str, str | None]:
    """A spanning tree of the buses that the supply reaches, nearest first."""
    neighbours = defaultdict(list)
    for start, end in layout.branches:
        neighbours[start].append(end)
        neighbours[end].append(start)
    parents: dict[str, str | None] = {layout.supply_bus: None}
    queue = [layout.supply_bus]
    for bus in queue:
        for other in neighbours[bus]:
            if other not in parents:
                parents[other] = bus
                queue.append(other)
    return parents


def _filled_in(layout: Layout, given: Positions) -> dict[str, tuple[float, float]]:
    """A bus without coordinates takes its parent's, and the supply those of the nearest bus."""
    parents, positions = _parents(layout), dict(given)
    nearest = next((given[bus] for bus in parents if bus in given), (0.0, 0.0))
    for bus, parent in parents.items():
        positions.setdefault(bus, nearest if parent is None else positions[parent])
    return positions


def _xy(points: list[tuple[float, float]]) -> dict[str, object]:
    # Six decimals of a degree are a decimetre.
    return {axis: numbers([point[k] for point in points], 6) for k, axis in enumerate("xy")}
