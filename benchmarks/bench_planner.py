"""A day's plan with its feed-in limit, and one with a car, against the same MILPs on HiGHS."""

import time

import cvxpy as cp
import numpy as np

from benchmarks.timing import race, show
from feederflex_agents.planner.home import plan_home
from feederflex_agents.planner.problem import Preferences
from feederflex_agents.planner.programme import plan_battery
from feederflex_physics.battery import Battery
from tests.oracles.home_milp import home_milp, net_cost, random_home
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


def compare_with_car(steps: int, prices: str) -> None:
    """In CPU time. Each MILP is compiled in the round that warms up, and then solved afresh."""
    rng = np.random.default_rng(0)
    homes = [random_home(rng, steps, prices, with_car=True) for _ in range(DAYS)]
    milps = [home_milp(*home) for home in homes]
    ours, theirs = [], []

    def planner() -> None:
        ours[:] = [net_cost(home[0], plan_home(*home)) for home in homes]

    def solver() -> None:
        theirs[:] = [
            milp.solve(cp.HIGHS, warm_start=False, mip_rel_gap=HIGHS_DEFAULT_GAP) for milp in milps
        ]

    seconds = race({"feederflex": planner, "MILP": solver}, DAYS, 1, time.process_time)
    share, worst = seconds["feederflex"] / seconds["MILP"], np.subtract(ours, theirs).max()
    note = f"{share:.2f} of the MILP's time, and at most {worst:z.4f} dearer"
    show(f"with a car, {steps} steps, {prices} prices", seconds, note)


def main() -> None:
    for prices in PRICES:
        compare(24, prices)
    for prices in PRICES[:3]:
        compare(96, prices)
    for prices in PRICES:
        compare_with_car(24, prices)
    for prices in PRICES[:3]:
        compare_with_car(96, prices)
