"""The household problem as a MILP in cvxpy, solved by HiGHS. It shares no code with the planner."""

import cvxpy as cp
import numpy as np

from feederflex_agents.planner.problem import Interval


class HouseholdMilp:
    """Stated once, with a day's data as parameters, so that solving again skips compilation."""

    def __init__(self, battery, preferences, steps, hours, largest_kw=15.0):
        self.data = {
            k: cp.Parameter(steps)
            for k in ("net", "pv", "buy", "sell", "surplus", "deficit", "free")
        }
        self.start_kwh, self.limit_kw = cp.Parameter(), cp.Parameter()
        data, self.largest_kw = self.data, largest_kw
        charge, discharge, bought, sold, cut, from_grid, to_grid = (
            cp.Variable(steps, nonneg=True) for _ in range(7)
        )
        charging, buying = cp.Variable(steps, boolean=True), cp.Variable(steps, boolean=True)
        gain = hours * (battery.efficiency * charge - discharge / battery.efficiency)
        energy = self.start_kwh + cp.cumsum(gain)
        uncurtailed = data["net"] + charge - discharge
        storage = [
            charge <= battery.power_kw * charging,
            discharge <= battery.power_kw * (1 - charging),
            energy >= battery.soc_min * battery.capacity_kwh,
            energy <= battery.soc_max * battery.capacity_kwh,
        ]
        if not preferences.battery_export:
            storage.append(discharge <= data["deficit"])
        money = [
            bought - sold == uncurtailed + cut,
            bought <= largest_kw * buying,
            sold <= largest_kw * (1 - buying),
            cut <= data["pv"] * float(preferences.curtailment),
            from_grid >= charge - data["surplus"],
            to_grid >= discharge - data["deficit"],
            -uncurtailed <= self.limit_kw + data["free"],
        ]
        wear = preferences.wear_cost * cp.sum(from_grid + to_grid)
        cost = hours * (data["buy"] @ bought - data["sell"] @ sold + wear)
        self.cheapest = cp.Problem(cp.Minimize(cost), storage + money)
        limit = cp.Variable(nonneg=True)
        self.lowest = cp.Problem(
            cp.Minimize(limit), [*storage, -uncurtailed <= limit + data["free"]]
        )

    def solve(self, start_kwh, intervals, gap=1e-7):
        """The cost, and the lowest feed-in limit or `None`."""
        _, load, pv, buy, sell, critical = np.array([each[:6] for each in intervals]).T
        values = {
            "net": load - pv,
            "pv": pv,
            "buy": buy,
            "sell": sell,
            "surplus": np.maximum(pv - load, 0),
            "deficit": np.maximum(load - pv, 0),
            "free": self.largest_kw * (1 - critical),
        }
        for name, value in values.items():
            self.data[name].value = value
        self.start_kwh.value = start_kwh
        limit_kw = self.lowest.solve(cp.HIGHS, mip_rel_gap=gap) if critical.any() else None
        self.limit_kw.value = (limit_kw or 0.0) + 1e-6
        return self.cheapest.solve(cp.HIGHS, mip_rel_gap=gap), limit_kw


PRICES = ("time-of-use", "spot", "negative", "sell-above-buy")


def random_day(rng, steps, prices, limited):
    hour = (8 + 24 * np.arange(steps) / steps) % 24
    pv = (
        rng.uniform(1, 6)
        * np.maximum(np.sin(np.pi * (hour - 6) / 14), 0)
        * rng.uniform(0.5, 1, steps)
    )
    load = rng.gamma(2, 0.3, steps)
    spot = rng.uniform(0.05, 0.4, steps)
    buy, sell = {
        "time-of-use": (np.where((hour >= 6) & (hour < 22), 0.246, 0.1315), np.full(steps, 0.05)),
        "spot": (spot, spot - 0.04),
        "negative": (spot - 0.15, spot - 0.15 + rng.uniform(-0.1, 0.03, steps)),
        "sell-above-buy": (spot, np.full(steps, 0.3)),
    }[prices]
    critical = limited & (hour >= 11) & (hour < 15)
    columns = (column.tolist() for column in (load, pv, buy, sell, critical))
    return [Interval(24 / steps, *row) for row in zip(*columns, strict=True)]
