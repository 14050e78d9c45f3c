"""What the network went through: voltage, the map, phase loading and reactive power."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from feederflex_inputs.networks.feeder_model import Layout
from feederflex_physics.tap_changer import TapChanger
from feederflex_sims.results.reading import Run
from feederflex_studies.report.feeder_map import FeederMap
from feederflex_studies.report.page import Chart, Section, Table, cell
from feederflex_studies.report.theme import (
    PHASE_COLOURS,
    limit_lines,
    line,
    steps_per_point,
    time_panels,
)


def voltage_section(runs: Sequence[Run], colours: Mapping[str, str]) -> Section:
    low_pu, high_pu = _limits_pu(runs[0])
    traces = []
    for run in runs:
        style = run.mode, colours[run.mode]
        traces.append(peak_line(run, run.feeder["voltage_max_pu"], *style))
        lowest = peak_line(run, run.feeder["voltage_min_pu"], *style, severity=np.negative)
        traces.append(lowest | {"yaxis": "y2", "showlegend": False})
    # Room for the limit's label, however far below it the voltages are.
    headroom_pu = (high_pu - min(run.feeder["voltage_max_pu"].min() for run in runs)) / 10
    layout = time_panels("Highest (pu)", "Lowest (pu)")
    layout["yaxis"]["domain"], layout["yaxis2"]["domain"] = [0.38, 1], [0, 0.3]
    layout["yaxis"]["autorangeoptions"] = {"include": high_pu + max(0.01, headroom_pu)}
    layout["yaxis2"]["autorangeoptions"] = {"include": low_pu - 0.01}
    layout["shapes"] = [
        *limit_lines({f"upper limit {high_pu:g}": high_pu}),
        *limit_lines({f"lower limit {low_pu:g}": low_pu}, "y2"),
    ]
    where = "bus or converter" if runs[0].is_island else "home, on any phase"
    text = (
        f"The highest and the lowest voltage at any {where}. {resolution(runs)}"
        " Drag to zoom; click a name to hide it."
    )
    chart = Chart("Voltage against the limits", layout, traces, height_px=500)
    return Section("voltage", "Voltage", [text, chart])


def map_section(runs: Sequence[Run], layout: Layout) -> Section:
    drawing = FeederMap(layout)
    low_pu, high_pu = _limits_pu(runs[0])
    views = {}
    for run in runs:
        highest, lowest = run.homes["voltage_max_pu"], run.homes["voltage_min_pu"]
        worst = highest.where(high_pu - highest <= lowest - low_pu, lowest)
        voltage_pu = dict(zip(run.homes["household"], worst, strict=True))
        views[run.mode] = [drawing.voltage_trace(voltage_pu, low_pu, high_pu)]
    text = (
        "Each home has the colour of its worst voltage: the one nearest to a limit, or furthest"
        " beyond it. Diamonds are homes that left the limits."
    )
    if not drawing.to_scale:
        text += " The feeder lacks coordinates, so it is drawn as a tree and not to scale."
    chart = drawing.chart("Worst voltage of each home", views)
    return Section("map", "Feeder map", [text, chart])


def loading_section(runs: Sequence[Run], names: Mapping[str, str]) -> Section:
    """`names` has the phases of the feeder's head."""
    views, rows = {}, []
    for run in runs:
        feeder = run.feeder
        lines, transformer = feeder["line_loading_percent"], feeder["transformer_loading_percent"]
        views[run.mode] = [
            *(peak_line(run, feeder[f"head_{p}_kw"], names[p], PHASE_COLOURS[p]) for p in names),
            peak_line(run, lines, "most loaded line", "#0f8b8d") | {"yaxis": "y2"},
        ]
        if transformer.any():  # the column is zero throughout on a feeder without one
            loading = peak_line(run, transformer, "transformer", "#b08bbb")
            views[run.mode].append(loading | {"yaxis": "y2"})
        peaks = [np.hypot(feeder[f"head_{p}_kw"], feeder[f"head_{p}_kvar"]).max() for p in names]
        peaks += [lines.max(), transformer.max() or None]
        rows.append([cell(run.mode), *(cell(peak and float(peak), ",.1f") for peak in peaks)])
    layout = time_panels("Import (kW)", "Loading (% of rating)")
    layout["yaxis2"]["autorangeoptions"] = {"include": [0, 115]}
    layout["shapes"] = limit_lines({"rating": 100}, "y2")
    # One scale for all modes, so that switching between them shows the difference.
    head_kw = np.concatenate([run.feeder[[f"head_{p}_kw" for p in names]] for run in runs])
    layout["yaxis"]["autorangeoptions"] = {"include": [head_kw.min(), head_kw.max()]}
    phases = [f"{name.capitalize()} (kVA)" for name in names.values()]
    return Section(
        "loading",
        "Phase loading",
        [
            f"Power on each phase at the feeder's head; export is negative. {resolution(runs)}",
            Chart("Power by phase, and loading", layout, views=views, height_px=440),
            Table("loading", "Peaks", ["Mode", *phases, "Line (%)", "Transformer (%)"], rows),
        ],
    )


def tap_sections(runs: Sequence[Run], colours: Mapping[str, str]) -> list[Section]:
    """One, or none without a tap changer."""
    if not (runs := [run for run in runs if "tap_position" in run.feeder]):
        return []
    changer, traces, rows = TapChanger(**runs[0].scenario["tap_changer"]), [], []
    for run in runs:
        position, days = (
            run.feeder["tap_position"],
            len(run.feeder) * run.step / pd.Timedelta(days=1),
        )
        traces.append(peak_line(run, position, run.mode, colours[run.mode]))
        operations = run.feeder["tap_operations"].sum()
        at_end = (position.abs() == changer.positions).sum() * run.step.total_seconds() / 60
        counts = operations, position.min(), position.max(), at_end
        total, *others = (cell(int(each), ",d") for each in counts)
        rows.append([cell(run.mode), total, cell(float(operations / days), ",.1f"), *others])
    layout = time_panels("Position")
    layout["yaxis"] |= {
        "range": [-changer.positions - 0.5, changer.positions + 0.5],
        "tickformat": "d",
    }
    text = (
        f"The relay holds the transformer's low-voltage side within {changer.deadband_pu:g} pu of"
        f" {changer.target_pu:g} pu, after a delay of {changer.delay_s:g} s. A position up"
        f" raises the voltage by {changer.step_pu:.2%}. {resolution(runs)}"
    )
    header = ["Mode", "Operations", "A day", "Lowest", "Highest", "At an end stop (min)"]
    parts = (
        Chart("Tap position", layout, traces, height_px=300),
        Table("taps", "Operations", header, rows),
    )
    return [Section("taps", "Tap changer", [text, *parts])]


def reactive_section(runs: Sequence[Run], colours: Mapping[str, str]) -> Section:
    traces = []
    for run in runs:
        style = run.mode, colours[run.mode]
        traces.append(peak_line(run, run.feeder["support_kvar"], *style))
        drawn = peak_line(run, run.feeder["import_kvar"], *style)
        traces.append(drawn | {"yaxis": "y2", "showlegend": False})
    layout = time_panels("Inverters (kvar)", "From the grid (kvar)")
    text = (
        "What all inverters together absorb or inject, and what the feeder then draws from the"
        f" upstream grid. {resolution(runs)}"
    )
    chart = Chart("Support, and the draw on the grid", layout, traces, height_px=420)
    return Section("reactive", "Reactive power", [text, chart])


def _limits_pu(run: Run) -> tuple[float, float]:
    table = run.scenario["island" if run.is_island else "feeder"]
    return table["voltage_min_pu"], table["voltage_max_pu"]


def peak_line(
    run: Run, values: "pd.Series[float]", name: str, colour: str, severity: np.ufunc = np.abs
) -> dict[str, Any]:
    """A long run is thinned to the most severe step of each span, so that no breach is hidden."""
    size = steps_per_point(run.description.planned_steps)
    spans = np.pad(values.to_numpy(), (0, -len(values) % size), mode="edge").reshape(-1, size)
    peaks = spans[np.arange(len(spans)), severity(spans).argmax(axis=1)]
    return line(name, colour, run.start.tz_convert(run.clock), size * run.step, peaks)


def resolution(runs: Sequence[Run]) -> str:
    size = steps_per_point(runs[0].description.planned_steps)
    return "" if size == 1 else f"Each point is the most extreme of {size:,} steps."
