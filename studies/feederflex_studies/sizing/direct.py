"""Sizing as one linear programme, with perfect foresight over the whole span."""

import numpy as np

from feederflex_coordinator.opf.highs_solver import HighsSolver
from feederflex_physics.arrays import Floats
from feederflex_studies.sizing.case import Case
from feederflex_studies.sizing.grid_model import GridModel
from feederflex_studies.sizing.operation import found
from feederflex_studies.sizing.window import Hours, Window


def size_directly(
    case: Case, grid: GridModel, price: float, most_kwh: float
) -> tuple[Floats, Hours]:
    """`price` is what a kWh of capacity costs over the span."""
    window = Window(case, grid, case.hours)
    model, storage, (soc_min, soc_max) = window.model, window.storage, case.soc_range
    window.move_to(0)
    window.equip(np.full(case.sites, most_kwh), np.zeros(case.sites))
    capacity_kwh = model.variables(case.sites, 0, most_kwh, cost=price / case.typical_price)

    model.bound(storage.start_kwh, 0, np.inf)
    model.equate(storage.start_kwh - soc_min * capacity_kwh)
    model.bound(storage.stored_kwh, 0, np.inf)
    model.constrain(storage.stored_kwh - soc_max * capacity_kwh, upper=0)
    if soc_min.any():
        model.constrain(storage.stored_kwh - soc_min * capacity_kwh, lower=0)
    for block in window.rated:
        model.constrain(block - case.c_rate * capacity_kwh, upper=0)
    if window.capacity_kwh:
        model.bound(window.capacity_kwh, 0, np.inf)
        model.equate(window.capacity_kwh - capacity_kwh)

    solution = found(HighsSolver(model).solve(), 0)
    return np.maximum(solution[capacity_kwh], 0), window.outcome(solution, case.hours)
