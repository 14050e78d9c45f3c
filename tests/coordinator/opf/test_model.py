import numpy as np
import pytest

from feederflex_coordinator.opf.clarabel_solver import ClarabelSolver
from feederflex_coordinator.opf.expression import concatenate
from feederflex_coordinator.opf.model import Model, Outcome

MATRIX = np.arange(8.0).reshape(4, 2)


@pytest.mark.parametrize(
    "formula",
    [
        lambda x, y, join: 2 * x - y / 4 + 1,
        lambda x, y, join: np.arange(3)[:, None] * y - (5 - x),
        lambda x, y, join: (x @ MATRIX)[::-1, 1] + x.sum(axis=1),
        lambda x, y, join: x.sum(axis=0) - x.sum() + y[[3, 0, 0, 1]],
        lambda x, y, join: join([y[None], -x[1:]]),
    ],
)
def test_expressions_evaluate_like_numpy(formula):
    model = Model()
    x, y = model.variables((3, 4)), model.variables(4)
    point = np.r_[1, np.random.default_rng(0).normal(size=16)]
    expected = formula(point[1:13].reshape(3, 4), point[13:], np.concatenate)
    assert formula(x, y, concatenate).value(point) == pytest.approx(expected)


def test_a_kept_solver_follows_new_parameters_and_bounds():
    """The nearest point to (t, t) on the line x + 2y = 3."""
    model = Model()
    point, target = model.variables(2), model.parameter(())
    model.equate(point[0] + 2 * point[1], 3)
    model.minimise_squares(point - target)
    solver = ClarabelSolver(model)
    assert solver.solve()[point] == pytest.approx([0.6, 1.2])
    model.set(target, 6)
    assert solver.solve().objective == pytest.approx(45)
    model.bound(point, [-9, 1], [9, 9])
    assert solver.solve()[point] == pytest.approx([1, 1])
    model.bound(point, 2, 9)
    failed = solver.solve()
    assert (failed.outcome, failed.found) == (Outcome.FAILED, False)
