"""Where each bus of a feeder is drawn, in the report and in the live view."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

from feederflex_inputs.networks.feeder_model import Layout

Positions = Mapping[str, tuple[float, float]]


class Drawing:
    """`to_scale` is false where the source lacks coordinates, and the feeder is drawn as a tree."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        needed = {layout.supply_bus, *layout.household_buses.values()}
        needed.update(bus for branch in layout.branches for bus in branch)
        given = {bus: layout.positions[bus] for bus in needed if bus in layout.positions}
        # Many models place every bus but the upstream grid's, or put all of them on one spot.
        self.to_scale = len(given) >= 0.9 * len(needed) and len(set(given.values())) > 1
        self.positions = _filled_in(layout, given) if self.to_scale else _tree_positions(layout)

    def cables(self, at: Positions) -> Iterator[tuple[tuple[float, float], ...]]:
        """Each branch as a path between the buses' places `at`. In a tree it turns a corner."""
        for start, end in self.layout.branches:
            if start in at and end in at:
                corner = () if self.to_scale else ((at[start][0], at[end][1]),)
                yield at[start], *corner, at[end]


def _tree_positions(layout: Layout) -> dict[str, tuple[float, float]]:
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
