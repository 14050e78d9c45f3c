"""What the homes went through: who pays, one home's day, and their messages."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from feederflex_sims.results.figures import Figure
from feederflex_sims.results.reading import Run
from feederflex_studies.report.page import Chart, Section, Table, cell
from feederflex_studies.report.theme import (
    INK,
    limit_lines,
    line,
    numbers,
    plain,
    steps_per_point,
    time_panels,
)

_MAX_NAMES_ON_AXIS, _FEW_NAMES = 60, 12
_CURTAILED = Figure("curtailed_kwh", "Curtailed PV (kWh)", ",.2f")
_BILL = Figure("bill", "Bill", "z,.2f")
_MESSAGES = Figure("messages", "Messages", ",d")
_BYTES = Figure("message_bytes", "Bytes", ",d")
_ACCOUNT = (
    Figure("pv_kva", "PV (kVA)", ",.1f"),
    Figure("battery_kwh", "Battery (kWh)", ",.1f"),
    Figure("voltage_max_pu", "Highest (pu)", ".4f"),
    Figure("voltage_min_pu", "Lowest (pu)", ".4f"),
    Figure("pv_kwh", "PV (kWh)", ",.1f"),
    _CURTAILED,
    _BILL,
    Figure("wear", "Wear", ",.2f"),
)


def who_pays_section(runs: Sequence[Run], colours: Mapping[str, str]) -> Section:
    parts: list[str | Chart | Table] = [
        "Homes are in the feeder's order. A negative bill is a credit."
    ]
    if cutting := [run for run in runs if run.summary["curtailed_kwh"] > 0]:
        title = "Curtailment, in the modes that have any"
        parts.append(_per_home(title, _CURTAILED.label, _of(cutting, _CURTAILED), colours))
    else:
        parts.append("No PV was curtailed at any home.")
    parts.append(_per_home("Bills", _BILL.label, _of(runs, _BILL), colours))
    bills = _of([run for run in runs if run.description.finished], _BILL)
    if len(bills.columns) > 1:
        first = bills.columns[0]
        changes = bills.drop(columns=first).sub(bills[first], axis=0)
        parts.append(_per_home(f"Bills against mode {first}", "Change in bill", changes, colours))
    parts.append(_homes_table("homes", "Every home's figures", runs, _ACCOUNT))
    return Section("homes", "Who pays", parts)


def day_section(runs: Sequence[Run]) -> Section:
    """The home and the day are chosen under the first mode, and are the same for all."""
    first = runs[0]
    homes = first.homes.set_index("household")
    stores = homes[homes["battery_kwh"] > 0]
    name = str((stores if len(stores) else homes)["voltage_max_pu"].idxmax())
    day = pd.Timedelta(days=1)
    peak = first.feeder["time"].iloc[int(first.feeder["voltage_max_pu"].argmax())]
    start = first.start + (peak - first.start) // day * day
    views = {}
    for run in runs:
        end = min(start + day, run.start + len(run.feeder) * run.step)
        rows = run.households(("household", "==", name), ("time", ">=", start), ("time", "<", end))
        if len(rows):
            views[run.mode] = _day_traces(rows, start.tz_convert(run.clock), run.step)
    layout = time_panels("Power (kW)", "Voltage (pu)", *(["Charge (%)"] if len(stores) else []))
    high_pu = first.scenario["feeder"]["voltage_max_pu"]
    layout["shapes"] = limit_lines({f"upper limit {high_pu:g}": high_pu}, "y2")
    layout["yaxis2"]["autorangeoptions"] = {"include": high_pu + 0.02}
    if len(stores):
        layout["yaxis"]["domain"], layout["yaxis2"]["domain"] = [0.52, 1], [0.23, 0.47]
        layout["yaxis3"] |= {"domain": [0, 0.18], "range": [-4, 104]}
    text = (
        f"{name} has the highest voltage of the homes{' with a battery' if len(stores) else ''}"
        f" under mode {first.mode}. This is the day of the feeder's highest voltage in that mode."
        " The battery is positive when it charges, and the grid when the home imports."
    )
    title = f"{name}, from {start.tz_convert(first.clock):%Y-%m-%d %H:%M}"
    return Section(
        "day", "One home's day", [text, Chart(title, layout, (), views, 540, len(views) - 1)]
    )


def messages_section(runs: Sequence[Run], colours: Mapping[str, str]) -> Section:
    talking = [run for run in runs if run.summary["messages"]]
    if not talking:
        return Section("messages", "Messages", ["No messages were sent."])
    return Section(
        "messages",
        "Messages",
        [
            "Both directions, over the whole run, without the transport's overhead.",
            *(
                _per_home(f"{each.label} per home", each.label, _of(talking, each), colours)
                for each in (_MESSAGES, _BYTES)
            ),
            _homes_table("messages", "Every home's traffic", runs, (_MESSAGES, _BYTES)),
        ],
    )


def _day_traces(
    rows: pd.DataFrame, start: pd.Timestamp, step: pd.Timedelta
) -> list[dict[str, object]]:
    size = steps_per_point(len(rows))
    series = {
        ("load", "#8d99a6", "y"): rows["load_kw"],
        ("PV", "#e6b422", "y"): rows["pv_kw"],
        ("curtailed", "#d1603d", "y"): rows["curtailed_kw"],
        ("battery", "#0f8b8d", "y"): rows["battery_kw"],
        ("grid", INK, "y"): rows["load_kw"] - rows["pv_kw"] + rows["battery_kw"],
        ("highest phase voltage", "#7a5ea8", "y2"): rows.filter(like="voltage_").max(axis=1),
        ("state of charge", "#6bbfbf", "y3"): 100 * rows["soc"],
    }
    spans = np.arange(len(rows)) // size
    traces = []
    for (name, colour, axis), values in series.items():
        if values.notna().any():
            points = values.groupby(spans).agg("max" if axis == "y2" else "mean")
            traces.append(line(name, colour, start, size * step, points) | {"yaxis": axis})
    return traces


def _of(runs: Sequence[Run], figure: Figure) -> pd.DataFrame:
    """`(homes, modes)`"""
    return pd.DataFrame({run.mode: run.homes.set_index("household")[figure.key] for run in runs})


def _per_home(title: str, unit: str, values: pd.DataFrame, colours: Mapping[str, str]) -> Chart:
    names = [plain(name) for name in values.index]
    traces = [
        {
            "name": plain(mode),
            "x": names,
            "y": numbers(values[mode], 3),
            "mode": "markers",
            "cliponaxis": False,
            "marker": {"color": colours[mode], "size": 6},
        }
        for mode in values.columns
    ]
    every = -(-len(names) // _MAX_NAMES_ON_AXIS)
    layout = {
        "xaxis": {
            "type": "category",
            "dtick": every,
            **({"tickangle": -90, "tickfont": {"size": 9}} if len(names) > _FEW_NAMES else {}),
            "range": [-1, len(names)],
        },
        "yaxis": {"title": {"text": unit}, "rangemode": "tozero"},
        "showlegend": True,
        # Side by side, so that modes with equal figures do not hide each other.
        "scattermode": "group",
        "scattergap": 0.35,
    }
    return Chart(title, layout, traces, height_px=300)


def _homes_table(name: str, caption: str, runs: Sequence[Run], figures: Sequence[Figure]) -> Table:
    rows = [
        [cell(home["household"]), cell(run.mode), *(cell(home[f.key], f.style) for f in figures)]
        for run in runs
        for home in run.homes.to_dict("records")
    ]
    header = ["Home", "Mode", *(figure.label for figure in figures)]
    return Table(name, caption, header, rows, text_columns=(0, 1), folded=True)
