"""What the page needs once: the names of things, and the drawing of the feeder."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from feederflex_coordinator.feeder import Feeder
from feederflex_protocols.files.records import read_data, write_data

if TYPE_CHECKING:
    from feederflex_sims.scenario.setup import Setup

STREET_FILE = "street.dat"
# The drawing fills this box, in which a home is about ten units across.
WIDTH, HEIGHT = 1000, 600
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))
Point = tuple[float, float]


@dataclass(frozen=True)
class Street:
    """`homes` is in the feeder's order of households. y runs down the page."""

    name: str
    mode: str
    timezone: str
    caption: str
    supply: Point
    homes: tuple[Point, ...]
    cables: tuple[tuple[Point, ...], ...]


def draw_street(setup: "Setup") -> Street:
    """As the report draws it."""
    from feederflex_studies.report.feeder_map import FeederMap

    layout = setup.model.layout()
    drawing = FeederMap(layout)
    at = dict(
        zip(drawing.positions, _fit(drawing.positions.values(), drawing.to_scale), strict=True)
    )
    cables = []
    for start, end in layout.branches:
        if start in at and end in at:
            corner = () if drawing.to_scale else ((at[start][0], at[end][1]),)
            cables.append((at[start], *corner, at[end]))
    supply, names = at[layout.supply_bus], setup.feeder.network.households
    homes = _apart([at.get(layout.household_buses[name], supply) for name in names])
    caption = "To scale." if drawing.to_scale else "A one-line diagram, not to scale."
    mode, timezone = setup.scenario.mode, setup.scenario.time.timezone
    return Street(setup.name, mode, timezone, caption, supply, homes, tuple(cables))


def write_street(folder: Path, setup: "Setup") -> None:
    """Beside a coordinator's `feeder.dat`."""
    write_data(folder / STREET_FILE, draw_street(setup))


def read_street(folder: Path, feeder: Feeder) -> Street:
    """Without a drawing of this feeder, homes are placed by their impedance and first phase."""
    network, path = feeder.network, folder / STREET_FILE
    if path.exists() and len((street := read_data(path, Street)).homes) == len(network.households):
        return street
    ports = [each.start for each in network.ports_of.values()]
    distance = np.abs(network.voltage_pu.diagonal())[ports]
    x = WIDTH * distance / (distance.max() or 1)
    y = HEIGHT * (network.port_phase[ports] + 1) / 4
    supply, rows = (0.0, HEIGHT / 2), [HEIGHT * k / 4 for k in (1, 2, 3)]
    cables = tuple((supply, (0.0, row), (WIDTH, row)) for row in rows)
    homes = _apart(list(zip(x.round(1).tolist(), y.tolist(), strict=True)))
    caption = "No drawing was deployed: homes are placed by impedance, on phases a, b and c."
    return Street("feeder", "", "UTC", caption, supply, homes, cables)


def _fit(positions: Iterable[Point], to_scale: bool) -> list[Point]:
    """Centred in the box."""
    points, box = np.array(list(positions), dtype=float) * (1, -1), np.array([WIDTH, HEIGHT])
    least, most = points.min(axis=0), points.max(axis=0)
    per_unit = (most - least) / box
    if to_scale:
        per_unit[:] = per_unit.max()
    fitted = (points - (least + most) / 2) / np.where(per_unit > 0, per_unit, 1) + box / 2
    return [(x, y) for x, y in fitted.round(1).tolist()]


def _apart(points: list[Point]) -> tuple[Point, ...]:
    """Homes on one spot are spread round it in a spiral, so that each can be seen and picked."""
    seen: Counter[Point] = Counter()
    spread = []
    for x, y in points:
        radius, angle = 9 * math.sqrt(seen[x, y]), _GOLDEN_ANGLE * seen[x, y]
        spread.append(
            (round(x + radius * math.cos(angle), 1), round(y + radius * math.sin(angle), 1))
        )
        seen[x, y] += 1
    return tuple(spread)
