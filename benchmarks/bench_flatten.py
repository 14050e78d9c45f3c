"""The flattest schedule for one battery, against the paper's MILP in cvxpy and HiGHS."""

import numpy as np

from benchmarks.timing import race, show
from feederflex_coordinator.strategies.flatten.options import Aim
from feederflex_physics.battery import Battery
from feederflex_studies.flatten.corridor import Flattener, Response
from tests.oracles.flatten_milp import flatten_milp, random_load_kw

BATTERY, SOC, WEIGHTS = Battery(150, 100, 0.9, 0.05, 0.95), 0.05, (3, 1)


def compare(steps: int) -> None:
    load_kw, hours = random_load_kw(np.random.default_rng(0), steps), 24 / steps
    bands_kw = {}

    def corridor() -> None:
        flattener = Flattener(Response.lumped(load_kw, hours, BATTERY.power_kw), BATTERY, SOC)
        levels = flattener.corridor()
        assert levels is not None
        target_kw = levels.target_kw(Aim(), load_kw)
        power_kw, _ = flattener.schedule(levels, target_kw)
        bands_kw["ours"] = np.abs(load_kw + power_kw - target_kw).max()

    def milp() -> None:
        bands_kw["theirs"] = flatten_milp(load_kw, hours, BATTERY, SOC, WEIGHTS)[0]

    seconds = race({"feederflex": corridor, "MILP": milp}, 1, rounds=3)
    gap_kw = abs(bands_kw["ours"] - bands_kw["theirs"])
    show(f"a day in {steps} steps", seconds, f"bands agree to {gap_kw:.0e} kW")


def main() -> None:
    for steps in (24, 96):
        compare(steps)
