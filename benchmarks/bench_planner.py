"""A day's plan with its feed-in limit, against the same MILP kept in cvxpy and solved by HiGHS."""

import numpy as np

from benchmarks.timing import race, show
from feederflex_agents.planner.problem import Preferences
from feederflex_agents.planner.programme import plan_battery
from feederflex_physics.battery import Battery
from tests.oracles.household_milp import PRICES, HouseholdMilp, random_day

BATTERY, TERMS, SOC, DAYS = Battery(9, 4.5, 0.95, 0.2), Preferences(0.02), 0.2, 4
HIGHS_DEFAULT_GAP = 1e-4


def compare(steps: int, prices: str) -> None:
    rng = np.random.default_rng(0)
    days = [random_day(rng, steps, prices, limited=True) for _ in range(DAYS)]
    milp = HouseholdMilp(BATTERY, TERMS, steps, 24 / steps)
    ours, theirs = [], []

    def planner() -> None:
        ours[:] = [plan_battery(BATTERY, TERMS, SOC, day).cost for day in days]

    def solver() -> None:
        theirs[:] = [
            milp.solve(SOC * BATTERY.capacity_kwh, day, HIGHS_DEFAULT_GAP)[0] for day in days
        ]

    seconds = race({"feederflex": planner, "MILP": solver}, DAYS, rounds=3)
    worst = np.abs(np.subtract(ours, theirs)).max()
    show(f"{steps} steps, {prices} prices", seconds, f"costs agree to {worst:.0e}")


def main() -> None:
    for prices in PRICES:
        compare(24, prices)
    for prices in PRICES[:3]:
        compare(96, prices)
