"""What the optimisers assume of HiGHS and Clarabel, on problems that can be solved by hand."""

from dataclasses import replace

import numpy as np
import pytest

from feederflex_coordinator.opf.basis_solver import BasisSolver
from feederflex_coordinator.opf.clarabel_solver import ClarabelSolver
from feederflex_coordinator.opf.highs_solver import HighsSolver
from feederflex_coordinator.opf.model import Model, Outcome
from feederflex_coordinator.strategies.microgrid.staged import Staged, solve_staged
from feederflex_physics.errors import RunError

both = pytest.mark.parametrize("kind", [HighsSolver, ClarabelSolver])


class Packing:
    """The most of `x + 2y`, with each from 0 to 5 and `x + y ≤ 5 + spare`. It is 11, at (1, 5)."""

    def __init__(self):
        self.model = Model()
        self.point = self.model.variables(2, 0, 5, cost=[-1, -2])
        self.spare = self.model.parameter((), 1)
        self.row = self.model.constrain(self.point.sum() - self.spare, upper=5)

    def restore(self):
        self.model.bound(self.point, 0, 5)
        self.model.price(self.point, [-1, -2])
        self.model.set(self.spare, 1)
        self.model.bound_rows(self.row, -np.inf, 5)


SPOILERS = {
    "NaN parameter": lambda p: p.model.set(p.spare, np.nan),
    "infinite parameter": lambda p: p.model.set(p.spare, np.inf),
    "parameter that counts as infinite": lambda p: p.model.set(p.spare, -1e20),
    "NaN lower bound": lambda p: p.model.bound(p.point, [0, np.nan], 5),
    "NaN upper bound": lambda p: p.model.bound(p.point, 0, [5, np.nan]),
    "infinite lower bound": lambda p: p.model.bound(p.point, np.inf, 5),
    "NaN limit": lambda p: p.model.bound_rows(p.row, -np.inf, np.nan),
    "infinite floor": lambda p: p.model.bound_rows(p.row, np.inf, np.inf),
    "NaN cost": lambda p: p.model.price(p.point, [np.nan, -1]),
    "cost that counts as infinite": lambda p: p.model.price(p.point, [-1e20, -1]),
    "crossed bounds": lambda p: p.model.bound(p.point, 2, 1),
    "infeasible": lambda p: p.model.set(p.point, 4),
    "unbounded": lambda p: p.model.bound(p.point, -np.inf, np.inf),
}


@both
@pytest.mark.parametrize("spoiler", SPOILERS)
@pytest.mark.parametrize("warm", [False, True])
def test_a_problem_with_no_answer_fails_and_the_solver_recovers(kind, spoiler, warm):
    packing = Packing()
    if warm:
        (solver := kind(packing.model)).solve()
    SPOILERS[spoiler](packing)
    solver = solver if warm else kind(packing.model)
    failed = solver.solve()
    assert (failed.outcome, failed.found) == (Outcome.FAILED, False)
    packing.restore()
    assert solver.solve()[packing.point] == pytest.approx([1, 5])


@pytest.mark.parametrize(
    ("kind", "coefficient"), [(HighsSolver, np.nan), (HighsSolver, 1e15), (ClarabelSolver, np.nan)]
)
def test_a_row_that_cannot_be_stated_is_not_left_out(kind, coefficient):
    packing = Packing()
    packing.model.constrain((packing.point * [coefficient, 1]).sum(), upper=1)
    assert kind(packing.model).solve().outcome is Outcome.FAILED


def test_highs_is_not_given_a_cone_to_ignore():
    packing = Packing()
    packing.model.constrain_norm([packing.point[0], packing.point[1]], 1)
    assert ClarabelSolver(packing.model).solve().objective == pytest.approx(-(5**0.5))
    with pytest.raises(ValueError, match="cones"):
        HighsSolver(packing.model)


def test_an_option_that_highs_does_not_know_is_an_error():
    with pytest.raises(RunError, match="simplex_scaling"):
        HighsSolver(Packing().model).set_option("simplex_scaling", 0)


@both
def test_a_solve_that_timed_out_has_no_point_and_can_be_taken_up_again(kind):
    packing = Packing()
    (solver := kind(packing.model)).solve()
    packing.model.set(packing.spare, -3)
    late = solver.solve(seconds=0)
    assert (late.outcome, late.found) == (Outcome.TIMED_OUT, False)
    assert solver.solve().objective == pytest.approx(-4)


def test_highs_counts_its_time_over_all_runs():
    packing = Packing()
    solver, clocks_s = HighsSolver(packing.model), []
    for spare in (1, -3) * 10:
        packing.model.set(packing.spare, spare)
        solver.solve(seconds=60)
        clocks_s.append(solver.clock_s)
    assert (np.diff(clocks_s) > 0).all()
    assert solver.highs.getOptionValue("time_limit")[1] == clocks_s[-2] + 60


def test_running_out_of_iterations_is_a_failure_and_no_missed_deadline():
    solver = ClarabelSolver(Packing().model)
    solver._settings.max_iter = 1
    assert solver.solve().outcome is Outcome.FAILED


def test_duals_and_responses_are_derivatives():
    """One more of room goes to x, for 1. One more of y takes the place of an x, for 2 - 1."""
    packing = Packing()
    (solver := BasisSolver(packing.model)).solve()
    (x, y), spare = packing.point.columns, int(packing.spare.columns)
    by_column, by_row = solver.duals()
    assert (by_row[packing.row], *by_column[[x, y, spare]]) == pytest.approx((-1, 0, -1, -1))
    moves = solver.responses(np.array([x, y]), np.array([y, spare]))
    assert moves == pytest.approx(np.array([[-1, 1], [1, 0]]))


def test_without_a_basis_there_are_no_responses():
    packing = Packing()
    (solver := BasisSolver(packing.model)).pass_changes()
    with pytest.raises(RunError, match="basis"):
        solver.responses(packing.point.columns, packing.point.columns)


def test_a_basis_can_be_recalled_twice_after_rows_were_added():
    packing = Packing()
    (solver := BasisSolver(packing.model)).solve()
    solver.remember(0)
    packing.model.constrain(packing.point[0], upper=4)
    for _ in range(2):
        packing.model.set(packing.spare, -3)
        solver.solve()
        packing.restore()
        solver.recall(0)
        assert solver.solve().objective == pytest.approx(-11)
        assert solver.highs.getInfo().simplex_iteration_count == 0


def two_stages():
    """In each, the least `x² + xy + y² - 10y` with `x = 1`, `y ≤ 3` and `|x + jy| ≤ 9`."""
    parts = [[2, 1], [1, 2]], [0, -10], [[1, 0, -1]], [[0, 1, -3]], [[1, 1j, 0]], [[0, 0, 9]]
    hessian, cost, equal, *limits = (np.array([each] * 2) * 1.0 for each in parts)
    return Staged(hessian, cost, equal, np.zeros((1, 2)), *limits, np.zeros(2, dtype=bool))


def test_a_staged_problem_has_the_multipliers_of_its_lagrangian():
    """The gradient at (1, 3) is (5, -3), which the multipliers cancel."""
    answer = solve_staged(two_stages(), np.zeros((2, 2)))
    found = np.hstack([answer.x, answer.equal_price, answer.below_price])
    assert found == pytest.approx(np.array([[1, 3, -5, 3]] * 2), abs=1e-4)


@pytest.mark.parametrize("part", ["hessian", "cost", "equal", "below", "disc", "radius"])
@pytest.mark.parametrize("stage", [0, 1])
def test_a_staged_problem_with_a_nan_fails(part, stage):
    spoilt = getattr(two_stages(), part)
    spoilt[stage, ..., -1] = np.nan
    answer = solve_staged(replace(two_stages(), **{part: spoilt}), np.zeros((2, 2)))
    assert answer.outcome is Outcome.FAILED
