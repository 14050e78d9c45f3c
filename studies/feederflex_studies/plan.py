"""One home's battery plan, from a table of load, PV and prices."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from feederflex_agents.planner.problem import Interval, Preferences
from feederflex_agents.planner.programme import plan_battery
from feederflex_inputs.plan_table import read_plan_table
from feederflex_inputs.series.options import ReadOptions
from feederflex_physics.battery import Battery
from feederflex_physics.wall_clock import HOUR_S, Window
from feederflex_protocols.files.validation import checked_options
from feederflex_sims.scenario.fields import (
    Efficiency,
    Fraction,
    Hours,
    NotNegative,
    Positive,
)


class PlanOptions(ReadOptions):
    capacity_kwh: Positive
    power_kw: Positive
    soc: Fraction | None
    soc_min: Fraction
    soc_target: Fraction
    efficiency: Efficiency
    wear_cost: NotNegative
    critical: Hours | None
    battery_export: bool
    curtailment: bool


def plan_from_file(path: Path, **given: Any) -> dict[str, Any]:
    options = checked_options(PlanOptions, given)
    table = read_plan_table(path, options)
    critical = np.zeros(len(table.times), dtype=bool)
    if options.critical:
        critical = Window.parse(options.critical).overlaps(table.local_s, table.step_s)
    intervals = [
        Interval(table.step_s / HOUR_S, load_kw, pv_kw, buy, sell, limited)
        for (load_kw, pv_kw, buy, sell), limited in zip(
            table.values.tolist(), critical.tolist(), strict=True
        )
    ]
    plan = plan_battery(
        Battery(options.capacity_kwh, options.power_kw, options.efficiency, options.soc_min),
        Preferences(options.wear_cost, options.battery_export, options.curtailment),
        options.soc_min if options.soc is None else options.soc,
        intervals,
        options.soc_target,
    )
    times = [time.isoformat() for time in table.times]
    return {"time": times, **asdict(plan), "notes": list(table.notes)}
