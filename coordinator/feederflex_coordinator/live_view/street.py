"""What the page needs once: the names of things, and the drawing of the feeder."""

import math
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import numpy as np

from feederflex_coordinator.feeder import Feeder
from feederflex_protocols.files.records import read_data

STREET_FILE = "street.dat"
# The drawing fills this box, in which a home is about ten units across.
WIDTH, HEIGHT = 1000, 600
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))
Point = tuple[float, float]


@dataclass(frozen=True)
class Street:
    """`homes` is in the feeder's order of households. y runs down the page."""

    KIND: ClassVar[str] = "street"
    name: str
    mode: str
    timezone: str
    caption: str
    supply: Point
    homes: tuple[Point, ...]
    cables: tuple[tuple[Point, ...], ...]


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
    homes = apart(list(zip(x.round(1).tolist(), y.tolist(), strict=True)))
    caption = "No drawing was deployed: homes are placed by impedance, on phases a, b and c."
    return Street("feeder", "", "UTC", caption, supply, homes, cables)


def apart(points: list[Point]) -> tuple[Point, ...]:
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
