"""One home's plan, from a table of load, PV and prices."""

from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np

from feederflex_agents.planner.home import Car, Stay, Storage, plan_home
from feederflex_agents.planner.problem import Interval, Preferences
from feederflex_agents.planner.site import Connection
from feederflex_inputs.plan_table import PlanTable, read_plan_table
from feederflex_inputs.series.options import ReadOptions
from feederflex_physics.battery import Battery
from feederflex_physics.errors import InputError
from feederflex_physics.wall_clock import DAY_S, HOUR_S, Window
from feederflex_protocols.files.validation import checked_options
from feederflex_sims.scenario.fields import (
    Efficiency,
    Fraction,
    Hours,
    NotNegative,
    Positive,
    Price,
)

# Options that mean nothing without another, and options that may not exceed another.
_NEEDS = (
    ("ev_kwh", "ev_kw"),
    ("ev_kwh", "ev_window"),
    ("ev_kw", "ev_kwh"),
    ("ev_window", "ev_kwh"),
    ("ev_min_kw", "ev_kwh"),
    ("peak_so_far_kw", "peak_price"),
)
_AT_MOST = (("soc_min", "soc_max"), ("soc_target", "soc_max"), ("ev_min_kw", "ev_kw"))


class PlanOptions(ReadOptions):
    capacity_kwh: Positive
    power_kw: Positive
    charge_kw: NotNegative | None
    soc: Fraction | None
    soc_min: Fraction
    soc_max: Fraction
    soc_target: Fraction
    end_value: Price
    efficiency: Efficiency
    wear_cost: NotNegative
    critical: Hours | None
    battery_export: bool
    curtailment: bool
    import_limit_kw: NotNegative | None
    export_limit_kw: NotNegative | None
    shared_ac_kw: Positive | None
    peak_price: NotNegative | None
    peak_so_far_kw: NotNegative | None
    ev_kwh: NotNegative | None
    ev_kw: Positive | None
    ev_min_kw: NotNegative | None
    ev_window: Hours | None


def plan_from_file(path: Path, **given: Any) -> dict[str, Any]:
    options = checked_options(PlanOptions, given)
    _require_agreement(options)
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
    car, car_notes = _car(path, table, options)
    terms = options.model_dump(include={f.name for f in fields(Connection)}, exclude_none=True)
    planned = plan_home(
        _storage(options),
        Preferences(options.wear_cost, options.battery_export, options.curtailment),
        intervals,
        Connection(**terms),
        car,
    )
    result = asdict(planned)
    times = [time.isoformat() for time in table.times]
    return {"time": times, **result.pop("plan"), **result, "notes": [*table.notes, *car_notes]}


def _require_agreement(options: PlanOptions) -> None:
    given = options.model_dump(exclude_none=True)
    flag = {key: f"--{key.replace('_', '-')}" for key in PlanOptions.model_fields}
    faults = [f"{flag[a]}: needs {flag[b]}" for a, b in _NEEDS if a in given and b not in given]
    faults += [
        f"{flag[a]}: {given[a]:g} is above {flag[b]}, which is {given[b]:g}"
        for a, b in _AT_MOST
        if a in given and b in given and given[a] > given[b]
    ]
    if faults:
        raise InputError("\n".join(faults))


def _storage(options: PlanOptions) -> Storage:
    battery = Battery(
        options.capacity_kwh, options.power_kw, options.efficiency, options.soc_min, options.soc_max
    )
    soc = options.soc_min if options.soc is None else options.soc
    return Storage(battery, soc, options.soc_target, options.end_value, options.charge_kw)


def _car(path: Path, table: PlanTable, options: PlanOptions) -> tuple[Car | None, list[str]]:
    """A stay for each day's window, and notes on how the table cuts them."""
    if not (options.ev_kwh and options.ev_kw and options.ev_window):
        return None, []
    if table.step_s > DAY_S / 2:
        raise InputError(f"{path}: a plan with a car needs intervals of 12 hours or less")
    window, samples = Window.parse(options.ev_window), int(np.ceil(table.step_s / 60))
    local_s = table.local_s[:, None] + table.step_s * (np.arange(samples) + 0.5) / samples
    plugged = window.contains(local_s)
    if not plugged.any():
        raise InputError(f"{path}: no interval of the plan is in --ev-window {options.ev_window}")
    # An interval that sees a departure and the next arrival serves the departure.
    days = (local_s - 60 * window.start_minute) // DAY_S
    day = np.where(plugged, days, np.inf).min(axis=1)
    shares = (plugged & (days == day[:, None])).mean(axis=1)
    stays = []
    for each in np.unique(day[shares > 0]):
        first, last = np.flatnonzero(day == each)[[0, -1]].tolist()
        stays.append(Stay(first, shares[first : last + 1].tolist(), options.ev_kwh))
    notes = []
    after_s = table.local_s[-1:] + table.step_s
    same_day = (after_s[0] - 60 * window.start_minute) // DAY_S == day[-1]
    if same_day and window.contains(after_s)[0]:
        if len(stays) == 1:
            notes.append("the plan ends before the car leaves, so it is charged by the plan's end")
        else:
            arrival = f"{table.times[stays.pop().first]:%Y-%m-%d %H:%M}"
            notes.append(f"the car's stay from {arrival} ends after the plan, and is left out")
    if len(stays) > 1:
        notes.append(f"the car needs {options.ev_kwh:g} kWh in each of {len(stays)} stays")
    return Car(options.ev_kw, stays, options.ev_min_kw or 0.0), notes
