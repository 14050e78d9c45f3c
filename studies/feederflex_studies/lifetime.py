"""How long the batteries last under the central scheduler, with and without a price on ageing.

As in the paper, only the scheduler runs, on the true hourly means and the linear battery, and the
capacity that it plans with stays the same. Unlike there, fade is read from the map, not its hull.
"""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field
from threadpoolctl import threadpool_limits

from feederflex_coordinator.opf.costs import typical_price
from feederflex_coordinator.opf.linear_network import LinearNetwork
from feederflex_coordinator.opf.model import Outcome
from feederflex_coordinator.settings import CentralOptions
from feederflex_coordinator.strategies.central.scheduler import Scheduler
from feederflex_physics.arrays import Floats
from feederflex_physics.errors import InputError, RunError
from feederflex_physics.settings import Settings
from feederflex_physics.wall_clock import HOUR_S, step_edges_s
from feederflex_protocols.files.validation import checked_options
from feederflex_sims.pace import Pace
from feederflex_sims.scenario.setup import Setup, load_setup
from feederflex_studies.foresight import announced, fleet_of, not_counted, start_kwh, true_outlook

END_OF_LIFE = 0.8
_YEAR_HOURS = 8766
_CENTRAL = {"mode": "central", "coordinator.model": "exact"}


class _Options(Settings):
    chemistries: Annotated[list[str], Field(min_length=1)]
    update_hours: Annotated[int, Field(ge=1, le=12)]


class _Duty(NamedTuple):
    """`(hours, batteries)` of AC power, and of stored energy in the middle of each hour."""

    battery_kw: Floats
    energy_kwh: Floats
    relaxed: int


def lifetime(
    source: str | Path,
    overrides: Mapping[str, Any],
    chemistries: Sequence[str],
    update_hours: int,
    progress: Callable[[int, int], object] | None = None,
) -> dict[str, Any]:
    checked_options(_Options, {"chemistries": list(chemistries), "update_hours": update_hours})
    setups = {
        name: load_setup(source, {**overrides, **_CENTRAL, "battery.ageing": name})
        for name in chemistries
    }
    first = next(iter(setups.values()))
    options = CentralOptions.model_validate(first.feeder.options)
    if not any(home.storage for home in first.homes):
        raise InputError(f"{source}: battery.homes: no home has a battery")
    left_out = announced(not_counted(first), "lifetime")
    hours = max(1, round(first.steps * first.feeder.step_s / HOUR_S))
    pace = Pace("the study of lifetimes", progress)

    def duty(run: int, setup: Setup, chosen: CentralOptions) -> _Duty:
        def tick(hour: int) -> None:
            pace(run * hours + hour, (len(setups) + 1) * hours)

        with threadpool_limits(1):
            return _run(setup, chosen, hours, min(update_hours, chosen.horizon_hours), tick)

    # A scheduler that ignores ageing does the same whatever the chemistry.
    heedless = duty(0, first, options.model_copy(update={"ageing_cost": 0.0}))
    results = {
        name: {
            "with_ageing": _assess(setup, duty(run, setup, options)),
            "without_ageing": _assess(setup, heedless),
        }
        for run, (name, setup) in enumerate(setups.items(), start=1)
    }
    return {"scenario": first.name, "hours": hours, "chemistries": results, **left_out}


def _run(
    setup: Setup, options: CentralOptions, hours: int, update: int, tick: Callable[[int], None]
) -> _Duty:
    fleet, steps = fleet_of(setup), options.horizon_hours
    price = typical_price(true_outlook(setup, step_edges_s(setup.start_s, HOUR_S, steps)).buy_price)
    scheduler = Scheduler(
        setup.true_feeder, LinearNetwork(fleet.network), fleet, options, np.ones(steps), price
    )
    energy_kwh, available = [start_kwh(setup)], np.ones(len(fleet.batteries), dtype=bool)
    battery_kw: list[Floats] = []
    relaxed = 0
    for hour in range(0, hours, update):
        outlook = true_outlook(setup, step_edges_s(setup.start_s + hour * HOUR_S, HOUR_S, steps))
        schedule = scheduler.solve(outlook, energy_kwh[-1], available)
        if schedule.outcome is Outcome.FAILED:
            raise RunError(f"hour {hour + 1}: the scheduler's solve {schedule.outcome}")
        kept = min(update, hours - hour)
        battery_kw += list(schedule.battery_kw[:kept])
        energy_kwh += list(schedule.energy_kwh[:kept])
        relaxed += schedule.outcome is Outcome.RELAXED
        tick(hour + kept)
    path_kwh = np.array(energy_kwh)
    return _Duty(np.array(battery_kw), (path_kwh[:-1] + path_kwh[1:]) / 2, relaxed)


def _assess(setup: Setup, duty: _Duty) -> dict[str, Any]:
    """Life is extrapolated at the span's rate of fade. A cycle is one capacity discharged."""
    years, batteries = len(duty.battery_kw) / _YEAR_HOURS, {}
    homes = [home for home in setup.homes if home.storage]
    total_kwh = lost_kwh = discharged_kwh = 0.0
    for home, power_kw, energy_kwh in zip(homes, duty.battery_kw.T, duty.energy_kwh.T, strict=True):
        battery = home.household.installation.battery
        assert battery is not None
        assert home.ageing is not None
        size_kwh = battery.capacity_kwh
        fade = float(home.ageing.fade_per_hour(power_kw / size_kwh, energy_kwh / size_kwh).sum())
        cycles = float(np.maximum(-power_kw, 0).sum() / battery.efficiency / size_kwh)
        batteries[home.household.name] = {
            "capacity_kwh": size_kwh * max(1 - fade, 0),
            "full_cycles": cycles,
            "years_to_80_percent": _life(years, fade),
        }
        total_kwh, lost_kwh = total_kwh + size_kwh, lost_kwh + fade * size_kwh
        discharged_kwh += cycles * size_kwh
    return {
        "capacity_left": max(1 - lost_kwh / total_kwh, 0),
        "full_cycles": discharged_kwh / total_kwh,
        "years_to_80_percent": _life(years, lost_kwh / total_kwh),
        "full_cycles_to_80_percent": _life(discharged_kwh / total_kwh, lost_kwh / total_kwh),
        "relaxed_schedules": duty.relaxed,
        "batteries": batteries,
    }


def _life(used: float, fade: float) -> float | None:
    return used * (1 - END_OF_LIFE) / fade if fade > 0 else None
