"""A baseline for the island's solver: the same problem, compiled once in cvxpy and re-solved."""

import cvxpy as cp
import numpy as np
from scipy import sparse

from feederflex_coordinator.opf.model import Outcome
from feederflex_coordinator.strategies.microgrid.staged import SOLVER_SETTINGS, Answer, Staged


class CvxpyStaged:
    """Only what differs among `examples` is a parameter. Clarabel has our settings."""

    def __init__(self, examples: list[Staged]) -> None:
        stages, width = examples[0].cost.shape
        self._x = x = cp.Variable(stages * width)
        self._parameters = []
        data = [_coefficients(each) for each in examples]
        roots, cost, equal, below, real, imag, radius = (
            self._affine(k, np.array(each)) for k, each in enumerate(zip(*data, strict=True))
        )
        carried = sparse.kron(sparse.eye_array(stages, k=-1), examples[0].carried)
        self._rows = [equal + carried @ x == 0, below <= 0]
        self._problem = cp.Problem(
            cp.Minimize(cp.sum_squares(roots) / 2 + cp.sum(cost)),
            [*self._rows, cp.SOC(radius, cp.vstack([real, imag]))],
        )

    def __call__(self, problem: Staged, guess: np.ndarray) -> Answer:
        data = _coefficients(problem)
        for parameter, which, places in self._parameters:
            parameter.value = data[which][places]
        self._problem.solve(cp.CLARABEL, enforce_dpp=True, **SOLVER_SETTINGS)
        results = self._x.value, *(each.dual_value for each in self._rows)
        return Answer(Outcome.OPTIMAL, *(each.reshape(len(guess), -1) for each in results))

    def _affine(self, which: int, samples: np.ndarray) -> cp.Expression:
        """One flat expression from `(examples, stages, rows, variables + 1)`."""
        _, stages, rows, width = samples.shape
        varies = (samples != samples[0]).any(axis=0)
        fixed = np.where(varies, 0, samples[0])
        matrix = sparse.block_diag([sparse.csr_array(each) for each in fixed[..., :-1]], "csr")
        total = matrix @ self._x + fixed[..., -1].ravel()
        constant = np.arange(width) == width - 1
        for part in (~constant, constant):
            stage, row, column = places = (varies & part).nonzero()
            if count := len(stage):
                terms = parameter = cp.Parameter(count)
                self._parameters.append((parameter, which, places))
                if part is not constant:
                    terms = cp.multiply(parameter, self._x[stage * (width - 1) + column])
                into = np.ones(count), (stage * rows + row, np.arange(count))
                total += sparse.csr_array(into, shape=(stages * rows, count)) @ terms
        return total


def _coefficients(problem: Staged) -> list[np.ndarray]:
    """A Hessian that is a parameter has to enter cvxpy by its triangular root."""
    curved = np.flatnonzero(problem.hessian.any(axis=(0, 1)))
    block = problem.hessian[:, curved[:, None], curved] + 1e-9 * np.eye(len(curved))
    roots = np.zeros((len(block), len(curved), problem.cost.shape[1] + 1))
    roots[..., curved] = np.linalg.cholesky(block).swapaxes(1, 2)
    cost = np.pad(problem.cost, [(0, 0), (0, 1)])[:, None]
    disc = problem.disc
    return [roots, cost, problem.equal, problem.below, disc.real, disc.imag, problem.radius]
