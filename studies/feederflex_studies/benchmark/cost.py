"""The least total cost of a scenario, which `compare` measures every mode against.

It is solved a day at a time, each looking a day further ahead, so that its size does not grow with
the span. Home batteries hold less than a day's energy, so a longer view would change little.
"""

from collections import Counter
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from feederflex_coordinator.opf.linear_network import LinearNetwork
from feederflex_coordinator.opf.model import Outcome
from feederflex_physics.arrays import Floats
from feederflex_physics.powerflow import port_current, solve_many
from feederflex_physics.tariff import bill, stored_energy_value, traded_kwh
from feederflex_physics.wall_clock import DAY_S, HOUR_S
from feederflex_sims.pace import Pace
from feederflex_sims.scenario.setup import Setup
from feederflex_studies.benchmark.operation import best_operation
from feederflex_studies.foresight import (
    fleet_of,
    not_counted,
    pv_power_factor_min,
    start_kwh,
    true_outlook,
)

# Finer profiles are averaged over this, which can only lower the bills.
FINEST_STEP_S = 900
_COSTS = ("total_cost", "bill_total", "wear_total", "loss_cost", "stored_value")
_LOOKAHEAD_STEP_S = 2 * HOUR_S


def least_cost(setup: Setup) -> dict[str, Any]:
    """The costs are `None` if a solve failed. `outcome` is the worst of any day."""
    prices = [setup.tariff.prices(edges_s[: kept + 1]) for edges_s, kept in _windows(setup)]
    if any((sell > buy).any() for buy, sell in prices):
        cause = "selling pays more than buying costs, and a convex problem cannot say so"
        return dict.fromkeys(_COSTS) | {"outcome": "failed", "failure": cause}
    buy, sell = np.hstack(prices).min(axis=1)
    fleet, linear = fleet_of(setup), LinearNetwork(setup.network)
    floors = pv_power_factor_min(setup)
    wear_cost = [home.household.preferences.wear_cost for home in setup.homes]
    energy_kwh, costs = start_kwh(setup), Counter[str]()
    end_value = np.array([stored_energy_value(b.efficiency, buy, sell) for b in fleet.batteries])
    outcome = Outcome.OPTIMAL
    windows, pace = _windows(setup), Pace("the perfect-foresight benchmark")
    with threadpool_limits(1):
        for day, (edges_s, kept) in enumerate(windows):
            pace(day, len(windows))
            outlook, hours = true_outlook(setup, edges_s), np.diff(edges_s) / HOUR_S
            network = setup.network_during(edges_s)
            best = best_operation(
                setup.true_feeder,
                linear,
                fleet,
                floors,
                outlook,
                hours,
                energy_kwh,
                end_value,
                network,
            )
            if best.outcome not in (Outcome.OPTIMAL, Outcome.RELAXED):
                return {**dict.fromkeys(_COSTS), "outcome": str(best.outcome)}
            outcome = Outcome.RELAXED if best.outcome is Outcome.RELAXED else outcome
            energy_kwh, weight = best.energy_kwh[kept - 1], hours * (np.arange(len(hours)) < kept)
            grid_kwh, battery_kwh = (kw * weight[:, None] for kw in (best.grid_kw, best.battery_kw))
            loss_kw = setup.loss_kw(
                network, port_current(best.port_kva, solve_many(network, best.port_kva))
            )
            costs.update(
                bill_total=bill(grid_kwh, outlook.buy_price, outlook.sell_price).sum(),
                wear_total=(traded_kwh(battery_kwh, grid_kwh) * wear_cost).sum(),
                loss_cost=np.nansum(
                    weight * loss_kw * np.maximum(outlook.buy_price.mean(axis=1), 0)
                ),
            )
    figures = {name: float(cost) for name, cost in costs.items()}
    stored_value = float((energy_kwh - start_kwh(setup)) @ end_value)
    figures |= {"total_cost": sum(figures.values()) - stored_value, "stored_value": stored_value}
    return figures | {"outcome": str(outcome)} | not_counted(setup, supply=True)


def _windows(setup: Setup) -> list[tuple[Floats, int]]:
    """Each window's edges, and how many of its intervals are kept."""
    step_s = max(setup.feeder.step_s, FINEST_STEP_S)
    end_s = setup.end_s
    windows = []
    for start_s in np.arange(setup.start_s, end_s, DAY_S):
        kept_end_s, last_s = min(start_s + DAY_S, end_s), min(start_s + 2 * DAY_S, end_s)
        kept_s = np.arange(start_s, kept_end_s, step_s)
        ahead_s = np.arange(kept_end_s, last_s, _LOOKAHEAD_STEP_S)
        windows.append((np.r_[kept_s, ahead_s, last_s], len(kept_s)))
    return windows
