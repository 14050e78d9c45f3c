"""The flattening problem as its paper states it, with a binary for each step, solved by HiGHS."""

import cvxpy as cp
import numpy as np


def flatten_milp(load_kw, hours, battery, soc, weights=(1, 0), target_kw=None, limits_kw=None):
    """The band and the target, or None. `limits_kw` bound the battery's power in each step."""
    steps = len(load_kw)
    charge, discharge = cp.Variable(steps, nonneg=True), cp.Variable(steps, nonneg=True)
    charging, band, target = cp.Variable(steps, boolean=True), cp.Variable(), cp.Variable()
    gained = hours * (battery.efficiency * charge - discharge / battery.efficiency)
    energy = soc * battery.capacity_kwh + cp.cumsum(gained)
    lowest, highest = (min(load_kw), max(load_kw)) if target_kw is None else (target_kw,) * 2
    constraints = [
        cp.abs(load_kw + charge - discharge - target) <= band,
        charge <= battery.power_kw * charging,
        discharge <= battery.power_kw * (1 - charging),
        energy >= battery.floor_kwh,
        energy <= battery.ceiling_kwh,
        target >= lowest,
        target <= highest,
    ]
    if limits_kw is not None:
        constraints += [charge - discharge >= limits_kw[0], charge - discharge <= limits_kw[1]]
    problem = cp.Problem(cp.Minimize(weights[0] * band + weights[1] * target), constraints)
    problem.solve(cp.HIGHS, mip_rel_gap=1e-9)
    return None if band.value is None else (float(band.value), float(target.value))


def random_load_kw(rng, steps):
    """A daily swing with noise. Some of these export."""
    swing = np.sin(np.linspace(0, 2 * np.pi, steps) + rng.uniform(0, 2 * np.pi))
    return rng.uniform(-20, 100) + 40 * swing + rng.normal(0, 15, steps)
