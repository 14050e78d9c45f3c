"""What a report says of an island: its findings, power, batteries and converters."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import cycle
from typing import Any

import pandas as pd

from feederflex_physics.island.network import Island
from feederflex_sims.results.reading import Run
from feederflex_studies.audit.feeder import AGREEMENT_PU
from feederflex_studies.report.network_sections import peak_line, resolution
from feederflex_studies.report.page import Cell, Chart, Finding, Section, Table, cell
from feederflex_studies.report.theme import ALARM, INK, MUTED, Trace, limit_lines, time_panels

AUDIT_METHOD = (
    "as a three-phase circuit, from the converters' voltages in the run folder. They agree if each"
    f" load's voltage is within {AGREEMENT_PU:g} pu, and each converter's current and power are"
    " within that share of its rating."
)
ASSUMPTIONS = (
    "Every figure comes from the nonlinear circuit and cell model at every step, never from the"
    " controller's own model. The island is balanced and in steady state: no ripple, harmonics or"
    " transients, and no switching losses.",
    "Network losses are those of the lines and the converters' filters. Shed load is counted at"
    " nominal voltage; a resistive load takes less than that when the voltage is low.",
)
_COLOURS = ("#0062a8", "#009e73", "#6f4bb0", "#cc79a7", "#56b4e9", "#8c564b", "#8a9a1b")
_SUN = "#e69f00"
# Less than this would be shown as nothing.
_LEAST_KWH = 0.05
_UNIT_COLUMNS = {
    "household": ("Name", ""),
    "kind": ("Kind", ""),
    "bus": ("Bus", ""),
    "voltage_min_pu": ("Lowest (pu)", ".4f"),
    "voltage_max_pu": ("Highest (pu)", ".4f"),
    "current_max_a": ("Most current (A)", ".1f"),
    "soc_min": ("Least charge", ".2%"),
    "soc_max": ("Most charge", ".2%"),
    "shed_kwh": ("Shed (kWh)", ",.1f"),
    "fallback_minutes": ("Fallback (min)", ",.0f"),
}


def island_findings(runs: Sequence[Run]) -> Iterator[Finding]:
    for run in runs:
        figures, mode = run.summary, f"Mode {run.mode}"
        yield Finding(
            f"{mode} loses {figures['mean_loss_kw']:,.2f} kW on average.",
            f"The filters take {figures['filter_loss_kwh']:,.1f} kWh, the lines"
            f" {figures['network_loss_kwh'] - figures['filter_loss_kwh']:,.1f} and the cells"
            f" {figures['battery_loss_kwh']:,.1f}. Current reaches {figures['current_max_a']:.1f}"
            f" A, and the batteries go from {figures['soc_min']:.2%} to {figures['soc_max']:.2%}.",
        )
        if figures["dark_minutes"]:
            claim = f"{mode} leaves the island dark for {figures['dark_minutes']:,.6g} min."
            yield Finding(claim, "No source could supply even the converters' filters.", "bad")
        if figures["shed_kwh"] >= _LEAST_KWH:
            share = figures["shed_kwh"] / figures["demand_kwh"]
            evidence = (
                f"That is {share:.1%} of the demand, over {figures['shed_minutes']:,.6g} min."
            )
            yield Finding(f"{mode} sheds {figures['shed_kwh']:,.1f} kWh of load.", evidence, "bad")
        if figures["limited_minutes"]:
            yield Finding(
                f"{mode} asks too much of a battery for {figures['limited_minutes']:,.6g} min.",
                "It then left its voltage reference, to keep its limits on power and charge.",
                "bad",
            )


def power_section(runs: Sequence[Run]) -> Section:
    views = {}
    for run in runs:
        feeder = run.feeder
        upper = {
            "PV": (feeder["pv_kw"], _SUN),
            "load": (feeder["load_kw"], INK),
            "curtailed": (feeder["curtailed_kw"], MUTED),
            "shed": (feeder["shed_kw"], ALARM),
        }
        lower = {
            "filter loss": feeder["filter_loss_kw"],
            "line loss": feeder["loss_kw"] - feeder["filter_loss_kw"],
            "cell loss": feeder["battery_loss_kw"],
        }
        views[run.mode] = [
            *(peak_line(run, kw, name, colour) for name, (kw, colour) in upper.items() if kw.any()),
            *(
                peak_line(run, kw, name, colour) | {"yaxis": "y2"}
                for (name, kw), colour in zip(lower.items(), _COLOURS, strict=False)
            ),
        ]
    chart = Chart("Power and losses", time_panels("kW", "Loss (kW)"), views=views, height_px=480)
    text = f"The batteries make up the difference between PV, load and losses. {resolution(runs)}"
    return Section("power", "Power", [text, chart])


def converters_section(runs: Sequence[Run], island: Island) -> Section:
    shades = cycle(_COLOURS)
    colours = {c.name: _SUN if c.kind == "pv" else next(shades) for c in island.converters}
    batteries = {c.name: colours[c.name] for c in island.converters if c.pack}
    storage, currents = {}, {}
    for run in runs:
        rows = run.households(("household", "in", list(colours)))
        rows = rows.assign(soc=100 * rows["soc"], kvar=3 * rows["grid_a_kvar"])
        storage[run.mode] = _panels(run, rows, batteries, "soc", "battery_kw")
        currents[run.mode] = _panels(run, rows, colours, "current_a", "kvar")
    charge = time_panels("State of charge (%)", "Charging (kW)")
    levels = {100 * soc for pack in island.packs for soc in (pack.soc_min, pack.soc_max)}
    charge["shapes"] = limit_lines({f"limit {level:g}": level for level in sorted(levels)})
    charge["yaxis"]["range"] = [0, 112]
    current = time_panels("Current (A)", "Absorbed (kvar)")
    ratings = sorted({each.current_a for each in island.converters})
    current["shapes"] = limit_lines({f"rating {amps:g}": amps for amps in ratings})
    current["yaxis"]["autorangeoptions"] = {"include": [0, 1.12 * ratings[-1]]}
    return Section(
        "converters",
        "Converters",
        [
            f"Power and current are at each converter's bridge. {resolution(runs)}",
            Chart("The batteries", charge, views=storage, height_px=480),
            Chart("Current and reactive power", current, views=currents, height_px=480),
            _units_table(runs),
        ],
    )


def _panels(
    run: Run, rows: pd.DataFrame, colours: Mapping[str, str], upper: str, lower: str
) -> list[Trace]:
    traces: list[Trace] = []
    for name, colour in colours.items():
        own = rows[rows["household"] == name].iloc[: len(run.feeder)]
        traces.append(peak_line(run, own[upper], name, colour))
        traces.append(
            peak_line(run, own[lower], name, colour) | {"yaxis": "y2", "showlegend": False}
        )
    return traces


def _units_table(runs: Sequence[Run]) -> Table:
    def shown(value: Any, style: str) -> Cell:
        return cell(None if pd.isna(value) else value, style)

    rows = [
        [cell(run.mode), *(shown(unit[key], style) for key, (_, style) in _UNIT_COLUMNS.items())]
        for run in runs
        for unit in run.homes.to_dict("records")
    ]
    header = ["Mode", *(label for label, _ in _UNIT_COLUMNS.values())]
    return Table("converters", "Every converter and load", header, rows, (0, 1, 2, 3), folded=True)
