"""Draws a scenario's street for the live view."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from feederflex_coordinator.live_view.street import HEIGHT, WIDTH, Point, Street, apart
from feederflex_inputs.networks.drawing import Drawing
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


def draw_real_street(setup: Setup) -> Street:
    """Without a network model, the homes stand in their order, in a row for each first phase."""
    street, network = draw_street(setup), setup.feeder.network
    if setup.feeder.has_model:
        return street
    rows, supply = [HEIGHT * k / 4 for k in (1, 2, 3)], (0.0, HEIGHT / 2)
    homes = tuple(
        (round(WIDTH * k / len(network.households), 1), rows[network.port_phase[ports.start]])
        for k, ports in enumerate(network.ports_of.values(), 1)
    )
    cables = tuple((supply, (0.0, row), (float(WIDTH), row)) for row in rows)
    caption = "There is no network model: homes are in their order, on phases a, b and c."
    return replace(street, caption=caption, supply=supply, homes=homes, cables=cables)


def _fit(positions: Iterable[Point], to_scale: bool) -> list[Point]:
    """Centred in the box."""
    points, box = np.array(list(positions), dtype=float) * (1, -1), np.array([WIDTH, HEIGHT])
    least, most = points.min(axis=0), points.max(axis=0)
    per_unit = (most - least) / box
    if to_scale:
        per_unit[:] = per_unit.max()
    fitted = (points - (least + most) / 2) / np.where(per_unit > 0, per_unit, 1) + box / 2
    return [(x, y) for x, y in fitted.round(1).tolist()]
