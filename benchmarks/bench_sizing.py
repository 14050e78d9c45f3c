"""Sizing on `cigre-lv-sizing`: a full year, its windows against cvxpy, and time against span."""

import resource
import time
from dataclasses import replace

import numpy as np

from benchmarks.cvxpy_solver import CvxpySolver
from benchmarks.timing import race, show
from feederflex.api.size import SIZING_SCENARIO, size
from feederflex_sims.scenario.setup import load_setup
from feederflex_studies.sizing.benders import Goal, iterate
from feederflex_studies.sizing.grid_model import GridModel
from feederflex_studies.sizing.inputs import case_of
from feederflex_studies.sizing.master import Cut
from feederflex_studies.sizing.operation import Operation
from feederflex_studies.sizing.settings import EVERY_HOME, SizingOptions

HORIZON, UPDATE, YEARLY_PRICE = 24, 6, 10.0
SERIES = ("load_kva", "pv_kw", "buy_price", "sell_price")


def full_year():
    """To the paper's gap alone, with the runs in the AC plant."""
    began = time.process_time()
    result = size(value_gap=1)
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(
        f"  a year to a gap of {result['gap']:.2%}: {result['iterations']} iterations,"
        f" {time.process_time() - began:.0f} s of CPU, at most {peak_mb:.0f} MB",
        flush=True,
    )


def prepared(year, days):
    """The case for these days of the year, its network model, and its cost with no storage."""
    hours = (24 * np.asarray(days)[:, None] + np.arange(24)).ravel()
    case = replace(year, **{name: getattr(year, name)[hours] for name in SERIES})
    grid, bare = Operation(case, GridModel.at_no_load(case), 24, 24).without_storage()
    return case, grid, bare.cost.sum()


def against_cvxpy(case, grid, bare_cost):
    """Both go through every trial of one search. Only ours is charged for stating its model."""
    learnt, cuts = Operation(case, grid, HORIZON, UPDATE), []

    def operate(capacity_kwh):
        result = learnt.run(capacity_kwh)
        return Cut(capacity_kwh, result.cost, result.slope)

    goal = Goal(YEARLY_PRICE * case.hours / 8760, bare_cost, 200, 0.01, 0.01)
    list(iterate(goal, cuts, case.fleet.battery_kw / 2, operate))
    solver, costs = CvxpySolver(learnt.window.model), {}

    def ours():
        operation = Operation(case, grid, HORIZON, UPDATE)
        costs["ours"] = [operation.run(cut.capacity_kwh).cost for cut in cuts]

    def theirs():
        costs["theirs"] = [through_cvxpy(learnt, solver, cut.capacity_kwh) for cut in cuts]

    seconds = race({"feederflex": ours, "cvxpy": theirs}, len(cuts) * len(learnt.first_hours), 1)
    worst = np.abs(np.subtract(*costs.values()) / costs["ours"]).max()
    show(f"a window, over {len(cuts)} iterations", seconds, f"costs agree to {worst:.0e}")


def through_cvxpy(operation, solver, capacity_kwh):
    window, cost, energy_kwh = operation.window, 0.0, np.zeros_like(capacity_kwh)
    for _, followed in operation.windows():
        window.equip(capacity_kwh, energy_kwh)
        solution = solver.solve()
        cost += window.outcome(solution, followed).cost.sum()
        energy_kwh = np.clip(
            solution[window.storage.stored_kwh][window.slots[followed - 1]], 0, capacity_kwh
        )
    return cost


def against_span(year, days):
    """The same days again and again, so that the seasons play no part."""
    times = []
    for repeats in (1, 2, 4, 8):
        case, grid, _ = prepared(year, np.tile(days, repeats))
        operation = Operation(case, grid, HORIZON, UPDATE)
        operation.run(np.full(case.sites, 5.0))
        began = time.process_time()
        operation.run(np.linspace(4, 6, case.sites))
        times.append(f"{case.hours // 24} days {time.process_time() - began:.2f} s")
    print(f"  an iteration: {'; '.join(times)}", flush=True)


def main():
    full_year()
    year = case_of(load_setup(SIZING_SCENARIO, EVERY_HOME), SizingOptions())
    days = np.arange(15, 365, 30)
    against_cvxpy(*prepared(year, days))
    against_span(year, days)
