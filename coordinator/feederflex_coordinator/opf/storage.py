"""Batteries over a horizon: stored energy, and ageing."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from feederflex_coordinator.opf.expression import (
    Expression,
    Operand,
    Variables,
    as_expression,
    concatenate,
)
from feederflex_coordinator.opf.model import Model, Solution
from feederflex_coordinator.opf.solver import Solver
from feederflex_physics.arrays import Floats, Integers
from feederflex_physics.battery import Battery

_IDLE_KW = 1e-5


class Cycling:
    """`e[t] = e[t - 1] + hours · (η · charge - discharge / η)`. Arrays are `(steps, batteries)`.

    A subclass says how the energy after one step becomes that before the next.
    """

    before_kwh: Expression
    energy_kwh: Expression

    def __init__(self, model: Model, batteries: Sequence[Battery], hours: Floats) -> None:
        self._model, self.batteries, self.hours = model, batteries, hours[:, None]
        shape = len(hours), len(batteries)
        self.rating_kw = np.array([each.power_kw for each in batteries])
        self.efficiency = np.array([each.efficiency for each in batteries])
        self.charge_kw = model.variables(shape, 0, self.rating_kw)
        self.discharge_kw = model.variables(shape, 0, self.rating_kw)
        self.power_kw = self.charge_kw - self.discharge_kw

    def _balance(self) -> Integers:
        cell_kw = self.efficiency * self.charge_kw - self.discharge_kw / self.efficiency
        return self._model.equate(self.energy_kwh - self.before_kwh - self.hours * cell_kw)

    def solve_one_way(self, solver: Solver) -> Solution:
        """A solution in which no battery charges and discharges at once.

        A linear programme does that to burn energy, when prices are negative or the batteries are
        full. Each battery that runs is then held to the way its energy moves, and the problem is
        solved again. That is optimal if the first solution burns nothing, and feasible otherwise.
        """
        model = self._model
        columns = np.stack([self.charge_kw.columns, self.discharge_kw.columns])
        upper = model.upper[columns]
        while (solution := solver.solve()).found:
            charge_kw, discharge_kw = power_kw = solution.x[columns]
            if power_kw.min(axis=0).max(initial=0) <= _IDLE_KW:
                break
            running = power_kw.max(axis=0) > _IDLE_KW
            filling = self.efficiency * charge_kw > discharge_kw / self.efficiency - _IDLE_KW
            model.upper[columns[0][running & ~filling]] = 0
            model.upper[columns[1][running & filling]] = 0
        model.upper[columns] = upper
        return solution


class Storage(Cycling):
    """From `start_kwh`, one step after another."""

    energy_kwh: Variables

    def __init__(self, model: Model, batteries: Sequence[Battery], hours: Floats) -> None:
        super().__init__(model, batteries, hours)
        self.start_kwh = model.parameter(len(batteries))
        self.energy_kwh = model.variables(self.power_kw.shape)
        self.before_kwh = concatenate([self.start_kwh[None], self.energy_kwh[:-1]])
        self._balance()

    def update(self, start_kwh: Floats, most_charge_kw: Floats, most_discharge_kw: Floats) -> None:
        """A battery that starts outside its range may stay there, but not go further out."""
        model = self._model
        model.set(self.start_kwh, start_kwh)
        floor_kwh = np.minimum([each.floor_kwh for each in self.batteries], start_kwh)
        ceiling_kwh = np.maximum([each.ceiling_kwh for each in self.batteries], start_kwh)
        model.bound(self.energy_kwh, floor_kwh, ceiling_kwh)
        model.bound(self.charge_kw, 0, np.minimum(most_charge_kw, self.rating_kw))
        model.bound(self.discharge_kw, 0, np.minimum(most_discharge_kw, self.rating_kw))

    def value_the_end(self, per_kwh: ArrayLike) -> None:
        """Credit the energy that is left after the last step."""
        self._model.cost[self.energy_kwh.columns[-1]] = np.negative(per_kwh)


def ageing_cost(
    model: Model, storage: Cycling, cost_per_kwh: float, capacity_kwh: Operand | None = None
) -> Expression:
    """Adds the price of lost capacity to the objective, and returns it as `(steps, batteries)`.

    The hull is in C-rate and state of charge. Times the capacity it is linear in power, energy and
    capacity, so the capacity may be a variable: `fade ≥ a · power + b · energy + c · capacity`.
    """
    batteries = storage.batteries
    planes = np.zeros((3, len(batteries), max([1, *(len(each.ageing) for each in batteries)])))
    for k, battery in enumerate(batteries):
        planes[:, k, : len(battery.ageing)] = np.reshape(battery.ageing, (-1, 3)).T
    a, b, c = cost_per_kwh * planes  # fades are millionths; as costs they are well scaled
    if capacity_kwh is None:
        capacity_kwh = [each.capacity_kwh for each in batteries]
    middle_kwh = (storage.before_kwh + storage.energy_kwh) / 2
    per_hour = model.variables(storage.power_kw.shape, lower=0, cost=storage.hours)
    hull = storage.power_kw[..., None] * a + middle_kwh[..., None] * b
    model.constrain_lazily(hull + as_expression(capacity_kwh)[..., None] * c - per_hour[..., None])
    return per_hour * storage.hours
