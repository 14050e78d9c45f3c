"""The report on a sizing study."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from feederflex_inputs.networks.feeder_model import Layout
from feederflex_sims.results.figures import Figure
from feederflex_studies.report.feeder_map import FeederMap, coordinates
from feederflex_studies.report.page import (
    Cell,
    Chart,
    Finding,
    Page,
    Section,
    Table,
    cell,
    write_page,
)
from feederflex_studies.report.sizing_figures import CONTROLLERS, OF_A_CONTROLLER, OF_A_SEARCH
from feederflex_studies.report.theme import INK, MUTED, Trace, curve, plain
from feederflex_studies.sizing.economics import YEAR_HOURS

Result = Mapping[str, Any]
_COLOURS = {"no storage": "#8d99a6", "heuristic": "#e69f00", "predictive": "#6f4bb0"}
_LARGEST_MARKER_PX = 46
_AGAINST_COST = ("irr", "lifetime_years", "self_sufficiency", "curtailed_kwh")
_curve = partial(curve, mode="lines+markers")


def write_sizing_report(result: Result, layout: Layout, folder: Path) -> None:
    options = result["options"]
    subtitle = (
        f"{result['hours']:,} hours, {len(result['capacity_kwh']):,} candidate buses, and batteries"
        f" at {result['battery_cost']:g} per kWh. The controller plans {options['horizon']:,} hours"
        f" ahead every {options['update']:,} hours, with perfect forecasts."
    )
    sections = [
        Section("findings", "Findings", _findings(result)),
        _map_section(result, layout),
        _plant_section(result),
        _cost_section(result["by_cost"]),
        *([_convergence_section(result)] if result["history"] else []),
        _assumptions_section(result),
    ]
    page = Page(f"{result['scenario']}: where and how much storage", subtitle, sections, _COLOURS)
    write_page(page, folder)


def _findings(result: Result) -> list[Finding]:
    ours, rule, sizes = result["predictive"], result["heuristic"], result["capacity_kwh"]
    if result["total_kwh"]:
        largest = max(sizes, key=sizes.get)
        found = [
            Finding(
                f"Place {result['total_kwh']:,.1f} kWh.",
                f"The largest battery is {sizes[largest]:,.1f} kWh, at {largest}. Together they"
                f" save {ours['yearly_saving']:,.0f} a year, and last"
                f" {ours['lifetime_years']:.1f} years.",
            ),
            Finding(
                f"These batteries pay for themselves below {ours['break_even_cost']:,.0f} per kWh.",
                f"Under the heuristic controller they would have to cost less than"
                f" {rule['break_even_cost']:,.0f}.",
                "good" if ours["npv"] > 0 else "bad",
            ),
        ]
    else:
        found = [Finding("Place no storage.", "No size that was tried earns what it costs.")]
    outside = ours["hours_outside_limits"]
    claim = f"The limits are left in {outside:,} hours." if outside else "The limits hold."
    evidence = (
        f"In the AC plant, on hourly means, voltage stays between {ours['voltage_min_pu']:.4f} and"
        f" {ours['voltage_max_pu']:.4f} pu, and loading reaches {ours['loading_max']:.1%}."
    )
    found.append(Finding(claim, evidence, "bad" if outside else "good"))
    if result["hours"] < YEAR_HOURS:
        caution = "Sizes and yearly figures hold only if the rest of the year is like it."
        found.append(Finding("The span is less than a year.", caution))
    if notes := result.get("not_counted"):
        found.append(Finding("The study takes the street as ideal.", " ".join(notes)))
    if result["stopped"] != "converged":
        gap = f"The gap is {result['value_gap']:.1%} of the value of storage."
        found.append(Finding(f"The search did not converge: {result['stopped']}.", gap, "bad"))
    return found


def _map_section(result: Result, layout: Layout) -> Section:
    drawing, runs = FeederMap(layout), result["by_cost"]
    largest_kwh = max(max(run["capacity_kwh"].values()) for run in runs) or 1.0
    views = {
        f"cost {run['battery_cost']:g}": [_sizes(drawing, run["capacity_kwh"], largest_kwh)]
        for run in runs
    }
    opening = [run["battery_cost"] for run in runs].index(result["battery_cost"])
    chart = drawing.chart("", views, opening)
    rows = [
        [Cell(name, name), *(cell(run["capacity_kwh"][name], ",.2f") for run in runs)]
        for name in result["capacity_kwh"]
    ]
    table = Table("sizes", "Capacity (kWh) at each bus", ["Bus", *views], rows, folded=True)
    text = "A circle's area is the battery's capacity. Grey dots are candidates that get none."
    return Section("sizes", "Sizes", [text, chart, table])


def _sizes(drawing: FeederMap, kwh: Mapping[str, float], largest: float) -> Trace:
    names, places = drawing.homes_by({name: -size for name, size in kwh.items()})
    labels = [f"{plain(name)}: {kwh[name]:,.1f} kWh" for name in names]
    return {
        **coordinates(places),
        "mode": "markers+text",
        "text": [
            text if kwh[name] > largest / 20 and rank < 12 else ""
            for rank, (name, text) in enumerate(zip(names, labels, strict=True))
        ],
        "textposition": "bottom center",
        "textfont": {"size": 11},
        "cliponaxis": False,
        "hovertext": labels,
        "hoverinfo": "text",
        "marker": {
            "size": [max(6, _LARGEST_MARKER_PX * math.sqrt(kwh[name] / largest)) for name in names],
            "color": [_COLOURS["predictive" if kwh[name] else "no storage"] for name in names],
            "opacity": 0.8,
        },
    }


def _plant_section(result: Result) -> Section:
    rows = [
        [
            Cell(figure.key, figure.label),
            *(cell(result[key].get(figure.key), figure.style) for key in CONTROLLERS),
        ]
        for figure in OF_A_CONTROLLER
    ]
    text = (
        "Both controllers run the same batteries. All three columns have optimal curtailment and"
        " reactive power. Yearly figures take the span to repeat."
    )
    table = Table("controllers", "", ["Figure", *CONTROLLERS.values()], rows)
    return Section("plant", "In the AC plant", [text, table])


def _cost_section(runs: Sequence[Result]) -> Section:
    costs = [run["battery_cost"] for run in runs]

    def chart(
        title: str, figures: Sequence[Figure], groups: Mapping[str, Sequence[Result]]
    ) -> Chart:
        views = {}
        for figure in figures:
            scale, unit = (100, " (%)") if figure.style.endswith("%") else (1, "")
            views[figure.label + unit] = [
                _curve(name, _COLOURS[name], costs, [_scaled(r[figure.key], scale) for r in group])
                for name, group in groups.items()
            ]
        layout = {
            "xaxis": {"title": {"text": "battery cost per kWh"}},
            "yaxis": {"rangemode": "tozero"},
        }
        only = next(iter(views.values())) if len(views) == 1 else []
        return Chart(title, layout, only, {} if only else views, 300)

    size, _, profit, *_ = OF_A_SEARCH
    compared = [figure for key in _AGAINST_COST for figure in OF_A_CONTROLLER if figure.key == key]
    controllers = {key: [run[key] for run in runs] for key in ("predictive", "heuristic")}
    charts = [
        chart(size.label, [size], {"predictive": runs}),
        chart("Profit over the span, after the batteries' cost", [profit], {"predictive": runs}),
        chart("The two controllers", compared, controllers),
    ]
    rows = [
        [cell(run["battery_cost"], "g"), *(cell(run[f.key], f.style) for f in OF_A_SEARCH)]
        for run in runs
    ]
    table = Table("costs", "", ["Battery cost", *(f.label for f in OF_A_SEARCH)], rows)
    parts = charts if len(runs) > 1 else ["With --costs, this section draws curves over them."]
    return Section("cost", "Against battery cost", [*parts, table])


def _convergence_section(result: Result) -> Section:
    history, bare = result["history"], result["cost_without_storage"]
    x = [each["iteration"] for each in history]
    axis = {"title": {"text": "iteration"}, "tickformat": "d", "dtick": max(1, len(x) // 15)}
    gaps = [
        _curve(name, colour, x, [100 * each[key] or math.nan for each in history])
        for name, colour, key in (
            ("of the value of storage", _COLOURS["predictive"], "value_gap"),
            ("of the total cost", MUTED, "gap"),
        )
    ]
    bounds = [
        _curve(name, colour, x, [bare - each[key] for each in history])
        for name, colour, key in (
            ("best found", INK, "upper_bound"),
            ("bound", MUTED, "lower_bound"),
        )
    ]
    # The first bounds can be many times the profit, and would flatten the rest.
    reach = {"range": [0, 2 * result["profit"]]} if result["profit"] else {}
    charts = [
        Chart(
            "Gap (%)", {"xaxis": axis, "yaxis": {"type": "log", "dtick": 1}}, gaps, height_px=300
        ),
        Chart("Profit", {"xaxis": axis, "yaxis": reach}, bounds, height_px=300),
    ]
    text = "With more than one window the cost is not quite convex, so the bound is an estimate."
    return Section("convergence", "Convergence", [text, *charts])


def _assumptions_section(result: Result) -> Section:
    rows = [
        [cell(f"--{name.replace('_', '-')}"), cell(None if value in (None, []) else str(value))]
        for name, value in result["options"].items()
    ]
    text = (
        "The feeder pays one bill, for its net energy. Load and PV are hourly means, and are known"
        " in advance. A battery's cost is proportional to its capacity, converter included."
    )
    table = Table("options", "The study's options", ["Option", "Value"], rows, (0, 1), folded=True)
    return Section("assumptions", "Assumptions", [text, table])


def _scaled(value: float | None, scale: float) -> float:
    return math.nan if value is None else scale * value
