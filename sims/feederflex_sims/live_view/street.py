"""Draws a scenario's street for the live view."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from feederflex_coordinator.live_view.street import HEIGHT, STREET_FILE, WIDTH, Point, Street, apart
from feederflex_inputs.networks.drawing import Drawing
from feederflex_protocols.files.records import write_data
from feederflex_sims.scenario.setup import Setup


def draw_street(setup: Setup) -> Street:
    """As the report draws it."""
    layout = setup.model.layout()
    drawing = Drawing(layout)
    at = dict(
        zip(drawing.positions, _fit(drawing.positions.values(), drawing.to_scale), strict=True)
    )
    supply, names = at[layout.supply_bus], setup.feeder.network.households
    homes = apart([at.get(layout.household_buses[name], supply) for name in names])
    caption = "To scale." if drawing.to_scale else "A one-line diagram, not to scale."
    mode, timezone = setup.scenario.mode, setup.scenario.time.timezone
    return Street(setup.name, mode, timezone, caption, supply, homes, tuple(drawing.cables(at)))


def write_street(folder: Path, setup: Setup) -> None:
    """Beside a coordinator's `feeder.dat`."""
    write_data(folder / STREET_FILE, draw_street(setup))


def _fit(positions: Iterable[Point], to_scale: bool) -> list[Point]:
    """Centred in the box."""
    points, box = np.array(list(positions), dtype=float) * (1, -1), np.array([WIDTH, HEIGHT])
    least, most = points.min(axis=0), points.max(axis=0)
    per_unit = (most - least) / box
    if to_scale:
        per_unit[:] = per_unit.max()
    fitted = (points - (least + most) / 2) / np.where(per_unit > 0, per_unit, 1) + box / 2
    return [(x, y) for x, y in fitted.round(1).tolist()]
