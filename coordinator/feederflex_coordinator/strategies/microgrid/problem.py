"""The convex problem of one horizon, linearised round a plan.

Each stage has these variables:

    voltages   the change in each converter's d and q voltage, in per cent
    shed       the change in the share of the loads that is shed, in per cent
    curtailed  each PV converter's unused power, in kW
    energy     what each battery has gained by the end of the step, in kW times steps
    wasted     each battery's loss in kW, where its efficiency is held over the horizon
    slack      how far the limits on voltage, on ratings and on stored energy are left
"""

import numpy as np

from feederflex_coordinator.opf.model import Outcome
from feederflex_coordinator.site import Site
from feederflex_coordinator.strategies.microgrid.plan import Plan, Situation, node_voltages
from feederflex_coordinator.strategies.microgrid.staged import Answer, Staged, evaluate
from feederflex_coordinator.strategies.microgrid.storage import (
    energy_range_kw_steps,
    held_loss_shares,
    loss_per_kw2,
)
from feederflex_physics.arrays import Complexes, Floats

# Prices are in kW of loss. Curtailing costs less than a loss, or the optimum would burn surplus in
# the filters, and more than the loss of carrying one more kW into a battery.
CURTAILMENT_PRICE = 0.7
SHEDDING_PRICE = 3.0
# What counts as near to a limit. It is the scale of that limit's row, and of its slack.
_NEAR_LOW_PU, _NEAR_HIGH_PU, _NEAR_RATING, _NEAR_STEPS = 0.004, 0.02, 0.1, 0.3
_PER_CENT = 0.01
_NEGLIGIBLE = 1e-3
_LEAST_CURVATURE = 1e-4


class Linearised:
    """Quantities are affine maps of a stage's variables, `(steps, rows, variables + 1)`."""

    def __init__(self, site: Site, now: Situation, around: Plan) -> None:
        self._site, self._now, self._around = site, now, around
        self._island = island = site.network
        self._count, packs = len(island.converters), len(island.packs)
        self._battery, self._pv = island.of_kind("battery"), island.of_kind("pv")
        self._obeys = now.present[: self._count]
        self._curved = site.settings.relinearisations > 0 and site.settings.efficiency == "fitted"
        sizes = [2 * self._count, 1, self._pv.sum(), packs, 0 if self._curved else packs, 3, 1]
        blocks = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
        self._voltages, self._shed_change, self._curtailed, self._energy = blocks[:4]
        self._wasted, self._slack, self._one = blocks[4:]
        self._shed = _PER_CENT * self._shed_change + self._constant(around.shed[:, None])

        self._by_variable = self._nodes()
        self._at_plan = self._by_variable[:, -1:]
        self._node_pu = self._by_variable.swapaxes(1, 2)
        self._current = island.currents(self._by_variable).swapaxes(1, 2)
        self._power_kw = _tangent(island.power_change_kw(self._at_plan, self._by_variable))
        self._battery_kw = self._power_kw[:, self._battery]
        self._pack_kw = np.array([[pack.power_kw] for pack in island.packs])
        self._loss_per_kw2 = np.zeros((len(around.shed), packs))
        if self._curved:
            self._loss_per_kw2 = loss_per_kw2(site, now, around.power_kw[:, self._battery])

    def problem(self, damping: float = 1.0) -> Staged:
        """More `damping` shortens the move from the plan, but leaves an optimal plan as it is."""
        equal = self._stacked([self._balances(), self._gauge(), *self._fallbacks()])
        carried = np.zeros((equal.shape[1], equal.shape[2] - 1))
        carried[: self._count][self._battery] = -self._energy[:, :-1]
        below = [*self._storage(), self._lower_voltage(), *self._last_resorts(), -self._slack]
        hessian, cost = self._objective()
        moves = slice(2 * self._count + 1)
        hessian[:, moves, moves] *= damping
        resorts = [self._curtailed, self._slack]
        resorts += [] if self._around.shed.any() else [self._shed_change]
        rows = equal, carried, self._stacked(below), *self._discs()
        return Staged(hessian, cost, *rows, np.vstack(resorts)[:, :-1].sum(axis=0) > 0)

    def variables_of(self, plan: Plan) -> Floats:
        """A guess at the answer, if that is like `plan`."""
        change = (plan.voltage_pu - self._around.voltage_pu) / _PER_CENT
        x = np.hstack([change.real, change.imag]) @ self._voltages
        x += (plan.shed - self._around.shed)[:, None] / _PER_CENT @ self._shed_change
        x -= plan.power_kw[:, self._battery].cumsum(axis=0) @ self._energy
        # How much is curtailed or relaxed matters less than that it is.
        curtails = np.isclose(plan.price[:, self._pv], -CURTAILMENT_PRICE, atol=_NEGLIGIBLE)
        x += _NEGLIGIBLE * (curtails @ self._curtailed)
        x += _NEGLIGIBLE * (plan.outcome is Outcome.RELAXED) * self._slack.sum(axis=0)
        return np.asarray(x[:, :-1])

    def plan_of(self, answer: Answer) -> Plan:
        x, price = answer.x, answer.equal_price[:, : self._count].copy()
        power_kw, shed = evaluate(self._power_kw, x), evaluate(self._shed, x)[:, 0]
        marginal_loss = 2 * self._loss_per_kw2 * power_kw[:, self._battery]
        giving, taking = np.hsplit(answer.below_price[:, : 2 * len(self._pack_kw)], 2)
        at_rating = (giving - taking) / self._pack_kw.T / _NEAR_RATING
        price[:, self._battery] += marginal_loss * (1 + price[:, self._battery]) + at_rating
        return Plan(
            Outcome.RELAXED if evaluate(self._slack, x).max() > _NEGLIGIBLE else Outcome.OPTIMAL,
            evaluate(self._node_pu[:, : self._count], x),
            power_kw,
            price,
            np.where(shed > _NEGLIGIBLE * _PER_CENT, np.minimum(shed, 1), 0.0),
        )

    def _nodes(self) -> Complexes:
        """`(steps, variables + 1, nodes)`. Shedding acts as a current that feeds what is shed."""
        island, count = self._island, self._count
        at_plan, impedance = node_voltages(island, self._now, self._around)
        per_d = island.node_voltages(np.eye(count, dtype=complex), impedance) * _PER_CENT
        sheddable_kw = island.at_buses(self._now.load_kw * self._now.present[count:])
        per_shed = np.zeros_like(at_plan)
        per_shed[..., count:] = (sheddable_kw[:, None] * at_plan[..., count:]) @ impedance
        others = np.zeros((len(at_plan), self._one.size - 2 * count - 2, at_plan.shape[2]))
        return np.concatenate([per_d, 1j * per_d, _PER_CENT * per_shed, others, at_plan], axis=1)

    def _objective(self) -> tuple[Floats, Floats]:
        """`Σ R |i|²`, the batteries' losses, and the prices of the last resorts."""
        island, now = self._island, self._now
        weighted = self._current * np.sqrt(island.impedance_pu.real)[:, None]
        in_cells = self._battery_kw * np.sqrt(self._loss_per_kw2)[..., None]
        roots = np.concatenate([weighted.real, weighted.imag, in_cells], axis=1)
        squares = 2 * roots.swapaxes(1, 2) @ roots
        demand_kw = np.hstack([np.maximum(-now.wanted_kw, 0), now.load_kw]) @ now.present
        cost = (
            squares[:, -1]
            + self._wasted.sum(axis=0)
            + CURTAILMENT_PRICE * self._curtailed.sum(axis=0)
            + SHEDDING_PRICE * np.maximum(demand_kw, 1)[:, None] * self._shed[:, 0]
            + island.rating_kva.sum() * self._slack.sum(axis=0)
        )
        return self._with_curvature(squares[:, :-1, :-1]), cost[:, :-1]

    def _with_curvature(self, hessian: Floats) -> Floats:
        """Add what linearising the powers left out, at their prices, as far as it is convex.

        That leaves the solution where it would settle anyway, and gets there in far fewer passes.
        """
        if self._around.price.any():
            size = 2 * self._count + 1
            change = self._by_variable[:, :size]
            bridge = self._island.bridge_voltages(change) * self._around.price[:, None]
            half = (bridge @ self._current[:, : self._count, :size].conj()).real
            values, vectors = np.linalg.eigh(hessian[:, :size, :size] + half + half.swapaxes(1, 2))
            scaled = vectors * np.maximum(values, _LEAST_CURVATURE)[:, None]
            hessian[:, :size, :size] = scaled @ vectors.swapaxes(1, 2)
        return hessian

    def _balances(self) -> Floats:
        """PV gives what is not curtailed, loads take what is not shed, and batteries drain."""
        wanted_kw, load = self._now.wanted_kw, self._island.of_kind("load") & self._obeys
        rows = self._power_kw - self._constant(wanted_kw)
        rows[:, self._pv] += self._curtailed
        rows[:, load] += wanted_kw[:, load, None] * self._shed
        loss_kw = self._wasted
        if self._curved:  # the tangent of k p²
            planned_kw = self._around.power_kw[:, self._battery]
            slope = (self._loss_per_kw2 * planned_kw)[..., None]
            loss_kw = slope * (2 * self._battery_kw - self._constant(planned_kw))
        rows[:, self._battery] += self._energy + loss_kw
        return rows

    def _gauge(self) -> Floats:
        """Turning every voltage together changes nothing, so the q parts are made to sum to 0."""
        return np.asarray(self._node_pu[:, : self._count].imag.sum(axis=1)[:, None] / _PER_CENT)

    def _fallbacks(self) -> list[Floats]:
        """A converter that does not obey gives no reactive power, and a battery no power at all."""
        if self._obeys.all():
            return []
        island, plan, change = self._island, self._at_plan, self._by_variable
        kvar = _tangent((island.output_kva(plan, change) + island.output_kva(change, plan)).imag)
        absent = ~self._obeys
        return [kvar[:, absent], self._power_kw[:, absent & self._battery]]

    def _lower_voltage(self) -> Floats:
        """On each voltage along its planned direction, which is never more than its magnitude."""
        along_pu = (self._node_pu * np.exp(-1j * np.angle(self._at_plan)).swapaxes(1, 2)).real
        low_pu = self._site.target_band_pu[0] * self._one
        return np.asarray((low_pu - along_pu) / _NEAR_LOW_PU - self._slack[0])

    def _discs(self) -> tuple[Complexes, Floats]:
        """The upper limit of every voltage, and of each inductor's current."""
        site, rating_kva = self._site, self._island.rating_kva[:, None]
        voltage = self._node_pu / _NEAR_HIGH_PU
        current = self._current[:, : self._count] / rating_kva / _NEAR_RATING
        slack_pu = _NEAR_LOW_PU * self._slack[0]
        high = (site.target_band_pu[1] * self._one + slack_pu) / _NEAR_HIGH_PU
        rated = (1 - site.settings.current_margin) * self._one / _NEAR_RATING + self._slack[1]
        radii = [high.repeat(voltage.shape[1], axis=0), rated.repeat(self._count, axis=0)]
        return np.concatenate([voltage, current], axis=1), self._stacked(radii)

    def _storage(self) -> list[Floats]:
        """Limits on power, which come first; limits on energy; losses at held efficiencies."""
        share = self._battery_kw / self._pack_kw
        most = (1 - self._site.settings.current_margin) * self._one
        floor, ceiling = map(self._constant, energy_range_kw_steps(self._site, self._now))
        obeys, near = self._obeys[self._battery], _NEAR_STEPS * self._pack_kw
        rows = [
            *((way * share - most) / _NEAR_RATING - self._slack[1] for way in (1, -1)),
            ((floor - self._energy) / near - self._slack[2])[:, obeys],
            ((self._energy - ceiling) / near - self._slack[2])[:, obeys],
        ]
        if not self._curved:
            slopes = held_loss_shares(self._site, self._now)
            rows += [slope[:, None] * self._battery_kw - self._wasted for slope in slopes]
        return rows

    def _last_resorts(self) -> list[Floats]:
        spare_kw = self._constant((self._now.wanted_kw * self._obeys)[:, self._pv])
        return [
            -self._curtailed,
            self._curtailed - spare_kw,
            -self._shed / _PER_CENT,
            (self._shed - self._one) / _PER_CENT,
        ]

    def _constant(self, values: Floats) -> Floats:
        return np.asarray(values[..., None] * self._one)

    def _stacked(self, maps: list[Floats]) -> Floats:
        steps = len(self._around.shed)
        return np.concatenate([np.broadcast_to(m, (steps, *m.shape[-2:])) for m in maps], axis=1)


def _tangent(derivative: Floats) -> Floats:
    """The affine map of a quadratic form, from its derivatives along each variable and the plan.

    Along the plan itself, the derivative is twice the value.
    """
    derivative[:, -1] /= 2
    return derivative.swapaxes(1, 2)
