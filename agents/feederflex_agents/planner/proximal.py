"""A home's best answer to an offer: its own cost, plus a pull towards a wanted power on each phase.

    minimise    bill + wear + stiffness / 2 · Σ over phases (power - wanted)²

For a given battery power, the best curtailment has a closed form. What is left is a cost in battery
power alone, which goes through the same dynamic programme as any plan. Its chords are shortest
round the last answer, so their error vanishes as a negotiation settles.
"""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from feederflex_agents.planner.piecewise import Piecewise
from feederflex_agents.planner.problem import Interval, Preferences, lowest_power_kw, with_reserve
from feederflex_agents.planner.programme import Plan
from feederflex_agents.planner.recursion import cheapest_gains_kwh
from feederflex_physics.arrays import Floats
from feederflex_physics.battery import Battery
from feederflex_physics.installation import Installation
from feederflex_physics.tariff import bill, traded_kwh

_STEPS = 4e-4 * 2.5 ** np.arange(10)  # shares of the rating, up to the whole range
_OFFSETS = np.r_[-_STEPS, 0, _STEPS, -2, 2]
_DISTINCT_KWH = 1e-6


class Proximal:
    """One day of one home. Arrays are `(intervals, choices)` or `(phases, intervals)`."""

    def __init__(
        self,
        installation: Installation,
        preferences: Preferences,
        soc: float,
        intervals: Sequence[Interval],
        end_value: float,
    ) -> None:
        self._installation, self._preferences = installation, preferences
        self._soc, self._intervals, self._end_value = soc, intervals, end_value
        columns = np.array([each[:5] for each in intervals]).T[:, :, None]
        self._hours, load_kw, self._pv_kw, self._buy, self._sell = columns
        self._surplus_kw = self._pv_kw - load_kw
        # Without the owner's leave, curtailing serves the network alone, and must earn nothing.
        floor = -np.inf if preferences.curtailment else 0.0
        self._cut_prices = np.maximum(self._buy, floor), np.maximum(self._sell, floor)
        load_shares, self._pv_shares, self._battery_shares = (
            np.array(installation.shares[device])[:, None, None]
            for device in ("load", "pv", "battery")
        )
        self._idle_kw = load_kw * load_shares - self._pv_kw * self._pv_shares

    def phase_kw(self, plan: Plan) -> Floats:
        battery_kw, cut_kw = (
            np.array(each)[:, None] for each in (plan.battery_kw, plan.curtailed_kw)
        )
        return self._phase_kw(battery_kw, cut_kw)[:, :, 0]

    def answer(self, wanted_kw: Floats, stiffness: float, last_kw: Sequence[float]) -> Plan:
        battery_kw, socs = np.zeros((len(self._intervals), 1)), [self._soc] * len(self._intervals)
        if battery := self._installation.battery:
            battery = with_reserve(battery, self._preferences, self._soc)
            start_kwh = self._soc * battery.capacity_kwh
            costs = self._costs(battery, wanted_kw, stiffness, last_kw)
            hours = self._hours[:, 0].tolist()
            natural = [battery.gain_kwh(kw, h) for kw, h in zip(last_kw, hours, strict=True)]
            gains = cheapest_gains_kwh(
                battery, start_kwh, costs, natural, end_value=self._end_value
            )
            battery_kw[:, 0] = [
                battery.power_for_kw(g, h) for g, h in zip(gains, hours, strict=True)
            ]
            socs = [self._soc + total / battery.capacity_kwh for total in accumulate(gains)]
        _, cut_kw = self._best_curtailment(battery_kw, wanted_kw, stiffness)
        return Plan(
            cost=float(self._own_cost(battery_kw, cut_kw).sum()),
            feed_in_limit_kw=None,
            battery_kw=battery_kw[:, 0].tolist(),
            grid_kw=(battery_kw + cut_kw - self._surplus_kw)[:, 0].tolist(),
            curtailed_kw=cut_kw[:, 0].tolist(),
            soc=socs,
            shortfall_kwh=0.0,
        )

    def _costs(
        self, battery: Battery, wanted_kw: Floats, stiffness: float, last_kw: Sequence[float]
    ) -> list[Piecewise]:
        lowest_kw = [
            [lowest_power_kw(battery, self._preferences, each.surplus_kw)]
            for each in self._intervals
        ]
        near_kw = np.array(last_kw)[:, None] + battery.power_kw * _OFFSETS
        choices_kw = np.hstack([near_kw, self._surplus_kw, 0 * self._surplus_kw])
        choices_kw = -np.sort(-np.clip(choices_kw, lowest_kw, battery.power_kw))
        costs, _ = self._best_curtailment(choices_kw, wanted_kw, stiffness)
        gain = np.where(choices_kw > 0, battery.efficiency, 1 / battery.efficiency)
        drained_kwh = -gain * choices_kw * self._hours
        distinct = np.diff(drained_kwh, prepend=-np.inf) > _DISTINCT_KWH
        rows = zip(drained_kwh, costs, distinct, strict=True)
        return [Piecewise(xs[keep].tolist(), ys[keep].tolist()) for xs, ys, keep in rows]

    def _best_curtailment(
        self, battery_kw: Floats, wanted_kw: Floats, stiffness: float
    ) -> tuple[Floats, Floats]:
        """The least cost and its curtailment: the better of still exporting, and importing."""
        wanted_kw = wanted_kw[:, :, None]
        shares, off_kw = self._pv_shares, wanted_kw - self._phase_kw(battery_kw, 0 * battery_kw)
        squares = (shares**2).sum()
        short_kw, curvature = (off_kw * shares).sum(axis=0) / squares, stiffness * squares
        balanced_kw = np.clip(self._surplus_kw - battery_kw, 0, self._pv_kw)
        options_kw = (
            np.clip(short_kw - self._cut_prices[1] / curvature, 0, balanced_kw),
            np.clip(short_kw - self._cut_prices[0] / curvature, balanced_kw, self._pv_kw),
        )
        exporting, importing = (
            self._own_cost(battery_kw, cut_kw)
            + self._hours
            * stiffness
            / 2
            * ((self._phase_kw(battery_kw, cut_kw) - wanted_kw) ** 2).sum(axis=0)
            for cut_kw in options_kw
        )
        return np.minimum(exporting, importing), np.where(exporting <= importing, *options_kw)

    def _phase_kw(self, battery_kw: Floats, cut_kw: Floats) -> Floats:
        return np.asarray(
            self._idle_kw + cut_kw * self._pv_shares + battery_kw * self._battery_shares
        )

    def _own_cost(self, battery_kw: Floats, cut_kw: Floats) -> Floats:
        """`interval_cost`, for arrays and with the curtailment given."""
        uncut_kw = battery_kw - self._surplus_kw
        traded_kw = traded_kwh(battery_kw, uncut_kw)
        forgone = bill(uncut_kw + cut_kw, *self._cut_prices) - bill(uncut_kw, *self._cut_prices)
        wear = self._preferences.wear_cost * traded_kw
        return np.asarray(self._hours * (bill(uncut_kw, self._buy, self._sell) + forgone + wear))
