"""What every solver does: solve, add the lazy rows that the answer violates, and solve again."""

import math
from abc import ABC, abstractmethod

from feederflex_coordinator.opf.model import Model, Outcome, Solution

_MAX_ROUNDS = 200


class Solver(ABC):
    """`clock_s` is the time that the solver itself has spent so far."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.clock_s = 0.0

    def solve(self, seconds: float = math.inf) -> Solution:
        """The optimum with the model's present data. Integer variables are taken as continuous."""
        end_s = self.clock_s + seconds
        for _ in range(_MAX_ROUNDS):
            solution = self.solve_stated(max(end_s - self.clock_s, 0.0))
            if not solution.found or not self.model.add_violated_rows(solution):
                return solution
        return self.model.no_solution(Outcome.FAILED)

    @abstractmethod
    def solve_stated(self, seconds: float) -> Solution:
        """Solve with the rows stated so far."""
