"""The report of `flatten`: the schedule, and the studies that were run."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from feederflex_inputs.net_load import NetLoad
from feederflex_inputs.phrases import counted
from feederflex_studies.flatten.options import Options
from feederflex_studies.report import theme
from feederflex_studies.report.page import Cell, Chart, Finding, Page, Section, Table, cell

Result = Mapping[str, Any]

_WITHOUT, _WITH, _BATTERY = "#8d99a6", "#0062a8", "#009e73"
_SIZES = ("#b5d4ea", "#86b9dd", "#569bcc", "#2b7cb8", "#0f5a94", "#083a63")
_LABELS = {
    "time": "From",
    "bus": "Bus",
    "load_kw": "Without the battery (kW)",
    "battery_kw": "Charging (kW)",
    "grid_kw": "With it (kW)",
    "soc": "State of charge",
    "capacity_kwh": "Capacity (kWh)",
    "critical_capacity_kwh": "Critical capacity (kWh)",
    "band_kw": "Band (kW)",
    "target_kw": "Target (kW)",
    "voltage_min_pu": "Lowest (pu)",
    "voltage_max_pu": "Highest (pu)",
    "steps_outside_limits": "Steps outside the limits",
}


def flattening_page(name: str, load: NetLoad, options: Options, result: Result) -> Page:
    sections = [
        Section("findings", "Findings", _findings(options, result)),
        _schedule_section(load, result),
    ]
    if "by_capacity" in result:
        sections += [_capacity_section(options, result), _target_section(result)]
    if "by_bus" in result:
        sections.append(_location_section(load, result))
    if result["notes"]:
        sections.append(Section("notes", "Notes on the input", result["notes"]))
    rating = f"{options.power_kw:,g} kW" if options.power_kw else "no power limit"
    place = (
        f"at bus {options.bus} of {options.feeder}" if options.feeder else "lumped with the load"
    )
    subtitle = (
        f"A battery of {options.capacity_kwh:,g} kWh and {rating}, {place}. Efficiency"
        f" {options.efficiency:g} each way; state of charge {options.soc_min:g} to"
        f" {options.soc_max:g}. The load has {counted(len(load.times), 'interval')} of"
        f" {load.step_s / 60:g} minutes."
    )
    return Page(f"{name}: load flattening", subtitle, sections)


def _findings(options: Options, result: Result) -> list[Finding]:
    load_kw, grid_kw = result["load_kw"], result["grid_kw"]
    found = [
        Finding(
            f"The load stays within {result['band_kw']:,.1f} kW of {result['target_kw']:z,.1f} kW.",
            f"It runs from {min(grid_kw):z,.1f} to {max(grid_kw):z,.1f} kW, and without the battery"
            f" from {min(load_kw):z,.1f} to {max(load_kw):z,.1f} kW.",
        )
    ]
    if (critical_kwh := result["critical_capacity_kwh"]) is None:
        cause = (
            "The power limit, the voltage limits or the state of charge at the start prevent it."
        )
        found.append(Finding("No capacity makes it perfectly flat.", cause))
    else:
        level = "at its best level" if options.target_kw is None else "at the target"
        claim = f"The critical capacity is {critical_kwh:,.1f} kWh."
        found.append(Finding(claim, f"From there up, the load can be perfectly flat {level}."))
    if options.feeder:
        outside = result["steps_outside_limits"]
        evidence = "They run from {:.4f} to {:.4f} pu, and the limits are {:g} and {:g}.".format(
            min(result["voltage_min_pu"]),
            max(result["voltage_max_pu"]),
            *result["voltage_limits_pu"],
        )
        claim = f"Voltages are outside the limits in {outside:,} of {len(load_kw):,} steps."
        good = Finding("Voltages stay within the limits.", evidence, "good")
        found.append(Finding(claim, evidence, "bad") if outside else good)
    return found


def _schedule_section(load: NetLoad, result: Result) -> Section:
    titles = ["Load (kW)", "Battery (kW)", "State of charge"]
    traces = [
        _steps("Without the battery", _WITHOUT, load, result["load_kw"]),
        _steps("With the battery", _WITH, load, result["grid_kw"]),
        _steps("Battery, charging", _BATTERY, load, result["battery_kw"]) | {"yaxis": "y2"},
        # The state of charge is that at the end of its step.
        theme.line(
            "State of charge", theme.INK, _start(load) + _step(load), _step(load), result["soc"]
        )
        | {"yaxis": "y3"},
    ]
    layout = theme.time_panels(*titles) | {
        "shapes": theme.limit_lines({"target": result["target_kw"]})
    }
    parts: list[Chart | Table] = [Chart("The flattest schedule", layout, traces, height_px=560)]
    if "voltage_min_pu" in result:
        low_pu, high_pu = result["voltage_limits_pu"]
        limits = theme.limit_lines({"lower limit": low_pu, "upper limit": high_pu})
        traces = [
            _steps(name, colour, load, result[f"{key}_{end}_pu"]) | {"showlegend": end == "min"}
            for name, colour, key in (
                ("Without the battery", _WITHOUT, "idle_voltage"),
                ("With the battery", _WITH, "voltage"),
            )
            for end in ("min", "max")
        ]
        layout = theme.time_panels("Voltage (pu)") | {"shapes": limits}
        layout["yaxis"]["autorangeoptions"] = {"include": high_pu + (high_pu - low_pu) / 10}
        parts.append(Chart("The highest and lowest voltage at a load", layout, traces))
    columns = ["load_kw", "battery_kw", "grid_kw", "soc"]
    rows = [
        [Cell(time, time), *(cell(result[name][row], "z,.2f") for name in columns)]
        for row, time in enumerate(result["time"])
    ]
    parts.append(Table("schedule", "The schedule", ["time", *columns], rows, (0,), True, _LABELS))
    return Section("schedule", "Schedule", parts)


def _capacity_section(options: Options, result: Result) -> Section:
    rows, columns = result["by_capacity"], ["capacity_kwh", "band_kw", "target_kw"]
    capacities_kwh, bands_kw = ([row[name] for row in rows] for name in columns[:2])
    curve = theme.curve("Band", _WITH, capacities_kwh, bands_kw)
    own = theme.curve("This battery", _BATTERY, [options.capacity_kwh], [result["band_kw"]])
    chart = Chart(
        "The least band for each capacity",
        _axes("Capacity (kWh)", "Band (kW)"),
        [
            curve,
            own
            | {"mode": "markers", "marker": {"size": 10, "color": _BATTERY}, "cliponaxis": False},
        ],
    )
    cells = [[cell(row[name], "z,.1f") for name in columns] for row in rows]
    table = Table("by-capacity", "Band and target by capacity", columns, cells, (), True, _LABELS)
    note = "The band is the furthest that the load gets from its target, up or down."
    return Section("capacity", "Capacity", [note, chart, table])


def _target_section(result: Result) -> Section:
    traces = [
        theme.curve(f"{each['capacity_kwh']:,.1f} kWh", colour, each["target_kw"], each["band_kw"])
        for each, colour in zip(result["by_target"], _SIZES, strict=False)
    ]
    chart = Chart("The least band for each target", _axes("Target (kW)", "Band (kW)"), traces)
    note = "Below the critical capacity one target is best. Above it, a range of targets is flat."
    return Section("target", "Target", [note, chart])


def _location_section(load: NetLoad, result: Result) -> Section:
    rows = result["by_bus"]
    names = [theme.plain(row["bus"]) for row in rows]
    traces = [
        {
            "cliponaxis": False,
            "mode": "markers",
            "name": label,
            "x": names,
            "y": [r["band_kw"] if bool(r["steps_outside_limits"]) == bad else None for r in rows],
            "marker": {"color": colour, "size": 9},
        }
        for label, colour, bad in (
            ("Voltages within the limits", _WITH, False),
            ("Voltages outside them", theme.ALARM, True),
        )
    ]
    layout = _axes("The battery's place", "Band (kW)")
    layout["xaxis"]["type"] = "category"
    bands = Chart("The least band for each place", layout, traces)
    loads = Chart(
        "The load with the battery at each place",
        theme.time_panels("Load (kW)"),
        [_steps("Without the battery", _WITHOUT, load, result["load_kw"])],
        {row["bus"]: [_steps(f"At {row['bus']}", _WITH, load, row["grid_kw"])] for row in rows},
        opening_view=int(np.argmax([row["band_kw"] for row in rows])),
    )
    styles = {
        "bus": "",
        "band_kw": ",.1f",
        "target_kw": "z,.1f",
        "critical_capacity_kwh": ",.1f",
        "voltage_min_pu": ".4f",
        "voltage_max_pu": ".4f",
        "steps_outside_limits": ",d",
    }
    cells = [[cell(row[name], style) for name, style in styles.items()] for row in rows]
    table = Table("by-bus", "", list(styles), cells, labels=_LABELS)
    return Section("location", "Location", [bands, loads, table])


def _start(load: NetLoad) -> pd.Timestamp:
    return pd.Timestamp(load.times[0])


def _step(load: NetLoad) -> pd.Timedelta:
    return pd.Timedelta(seconds=load.step_s)


def _steps(name: str, colour: str, load: NetLoad, values: Sequence[float]) -> dict[str, Any]:
    """Each value is held over its step, the last one too."""
    trace = theme.line(name, colour, _start(load), _step(load), [*values, values[-1]])
    trace["line"]["shape"] = "hv"
    return trace


def _axes(across: str, up: str) -> dict[str, Any]:
    return {
        "xaxis": {"title": {"text": across}},
        "yaxis": {"title": {"text": up}, "rangemode": "tozero"},
        "showlegend": True,
    }
