"""The report on an exported log: how much was observed, and what each mode did while it was.

Nothing here is called within the limits unless it was known to be. An estimate is marked with ≈.
"""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from feederflex_inputs.phrases import counted, in_prose, listed
from feederflex_sims.results.figures import verdict
from feederflex_sims.results.reading import Log
from feederflex_studies.report import pilot_charts
from feederflex_studies.report.page import Cell, Finding, Page, Section, Table, cell, write_page
from feederflex_studies.report.theme import mode_colours

# With less of a mode than this, or with coverages further apart, a comparison means little.
_LEAST_DAYS, _COVERAGE_GAP = 0.9, 0.1
_TONES = {"yes": "good", "no": "bad", "unknown": "doubt"}
_PREMISES = (
    "Voltages and the homes' powers are as the homes measured them. A home that sent nothing, or"
    " does not take part, is unknown: it adds to no total, and a time with such a home is never"
    " counted as within the limits. Time outside a limit is therefore the least that there was.",
    "Figures marked ≈ are estimates. Currents, losses and unbalance come from the coordinator's"
    " network model, and only while every home was measured. A head meter gives the transformer's"
    " loading by itself. Bills are at the tariff on file, or at a home's own live prices."
    " Curtailed PV is what the agent took to be available, less what was delivered.",
)


class _Row(NamedTuple):
    """A figure of a condition. It is divided by the figure `per`, and multiplied by `scale`."""

    key: str
    label: str
    style: str
    per: str = ""
    scale: float = 1
    estimate: bool = False


_SHARE = ".1%", "minutes"
_ROWS = (
    _Row("minutes", "Days", ",.2f", scale=1 / 1440),
    _Row("coverage", "Coverage: homes' steps that were measured", ".1%"),
    _Row("estimated_share", "  and that agents estimated", ".1%"),
    _Row("other_mode_share", "Homes heard that ran another mode", ".1%"),
    _Row("within_limits", "Within the limits", ""),
    _Row("voltage_outside_minutes", "Voltage seen outside the limits, share of time", *_SHARE),
    _Row("voltage_unknown_minutes", "Voltage unknown at some home, share of time", *_SHARE),
    _Row(
        "overvoltage_minutes_10min",
        "Over-voltage seen on 10-minute means (min a day)",
        ",.1f",
        "minutes",
        1440,
    ),
    _Row("voltage_max_pu", "Highest voltage seen (pu)", ".4f"),
    _Row("voltage_min_pu", "Lowest voltage seen (pu)", ".4f"),
    _Row("overload_minutes", "Overload found, share of time", *_SHARE, estimate=True),
    _Row("loading_unknown_minutes", "Loading unknown on some branch, share of time", *_SHARE),
    _Row(
        "transformer_loading_max_percent", "Highest transformer loading (%)", ".0f", estimate=True
    ),
    _Row("line_loading_max_percent", "Highest line loading (%)", ".0f", estimate=True),
    _Row("network_loss_kwh", "Network losses (kWh a day)", ",.2f", "modelled_minutes", 1440, True),
    _Row("load_kwh", "Load (kWh a home and day)", ",.2f", "home_days"),
    _Row("pv_kwh", "PV delivered (kWh a home and day)", ",.2f", "home_days"),
    _Row("export_kwh", "Export (kWh a home and day)", ",.2f", "home_days"),
    _Row("curtailed_kwh", "PV curtailed (kWh a home and day)", ",.2f", "home_days", estimate=True),
    _Row("bill_total", "Bill (a home and day)", "z,.2f", "home_days", estimate=True),
    _Row("fallback_minutes", "Some home in fallback, share of time", *_SHARE),
)


def write_pilot_report(log: Log, out: Path) -> dict[str, Any]:
    """The audit is the export's own: the measured voltages against the coordinator's model."""
    conditions, summary = log.summary["conditions"], log.summary
    colours = mode_colours(conditions)
    found = list(_findings(log))
    sections = [
        Section("findings", "Findings", found),
        _modes_section(conditions),
        pilot_charts.voltage_section(log, colours),
        pilot_charts.coverage_section(log),
        _homes_section(log),
        _periods_section(log),
        _events_section(log),
        Section("assumptions", "Assumptions", [*_PREMISES, *log.description.warnings]),
    ]
    first, last = log.periods["start"].iloc[0], log.periods["end"].iloc[-1]
    subtitle = (
        f"{counted(len(log.homes), 'home')}, from {_time(log, first).text} to"
        f" {_time(log, last).text} ({log.timezone}), as the coordinator logged them."
    )
    page = Page(f"{log.description.name}: field trial", subtitle, sections, colours)
    return write_page(page, out) | {
        "findings": [f"{each.claim} {each.evidence}" for each in found],
        "audit": {
            "tool": "the coordinator's model",
            "steps": int(log.feeder["model_error_pu"].notna().sum()),
            "failed_steps": 0,
            "difference_max_pu": summary["model_error_max_pu"],
        },
    }


def _findings(log: Log) -> Iterator[Finding]:
    whole = log.summary
    outside, unknown = whole["voltage_outside_minutes"], whole["voltage_unknown_minutes"]
    seen = "No voltage was measured."
    if whole["voltage_max_pu"] is not None:
        seen = "Voltages of {voltage_min_pu:.4f} to {voltage_max_pu:.4f} pu were seen.".format(
            **whole
        )
    if unknown:
        seen += (
            f" For {unknown:,.0f} of {whole['minutes']:,.0f} min, some home's voltage is unknown."
        )
    if outside:
        claim = f"The voltage left its limits for {'at least ' * bool(unknown)}{outside:,.6g} min."
        yield Finding(claim, seen, "bad")
    elif unknown:
        yield Finding("Whether the voltage held its limits is unknown.", seen, "doubt")
    else:
        yield Finding("The voltage held its limits at every home and step.", seen, "good")
    yield _loading(log)
    unseen = log.homes.loc[log.homes["measured_minutes"] == 0, "household"]
    yield Finding(
        f"The data cover {whole['coverage']:.1%} of the homes' steps.",
        f"Never measured: {listed(unseen)}."
        if len(unseen)
        else "Every home was measured at times.",
    )
    yield from _comparison(whole["conditions"])
    if (error_pu := whole["model_error_max_pu"]) is not None:
        claim = f"The network model is up to {error_pu:.4f} pu from the measured voltages."
        yield Finding(claim, "That includes any change of the upstream voltage.")


def _loading(log: Log) -> Finding:
    whole = log.summary
    unknown = whole["loading_unknown_minutes"]
    evidence = (
        f"For {unknown:,.0f} of {whole['minutes']:,.0f} min the lines' loading is unknown: it takes"
        " a network model, and every home's power."
        if unknown
        else "That is an estimate, from the network model and the measured powers."
    )
    metered, highest = whole["head_metered_minutes"], whole["transformer_loading_max_percent"]
    if metered and highest is not None:
        evidence += (
            f" The head meter measured the transformer for {metered:,.0f} min. Its highest known"
            f" loading is {highest:.0f} %."
        )
    if minutes := whole["overload_minutes"]:
        return Finding(f"A branch was overloaded for ≈{minutes:,.6g} min.", evidence, "bad")
    if unknown:
        if metered == whole["minutes"] and log.feeder["transformer_loading_percent"].notna().all():
            claim = "The transformer held its rating. Whether a line did is unknown."
            return Finding(claim, evidence, "doubt")
        return Finding("Whether a branch was overloaded is unknown.", evidence, "doubt")
    return Finding("No branch was overloaded.", evidence, "good")


def _comparison(conditions: Mapping[str, Mapping[str, Any]]) -> Iterator[Finding]:
    """Of the time in which any home was measured. It ranks nothing, since the days differ."""
    long = {
        name: each
        for name, each in conditions.items()
        if each["observed_minutes"] >= 1440 * _LEAST_DAYS
    }
    if len(long) < 2:
        if len(conditions) > 1:
            yield Finding(
                "There is too little to compare modes.", "That takes a day of each of two."
            )
        return
    shares = (
        f"{1440 * each['voltage_outside_minutes'] / each['observed_minutes']:,.0f} min a day in"
        f" {name} (unknown for {each['voltage_unknown_minutes'] / each['minutes']:.0%} of the time)"
        for name, each in long.items()
    )
    sun = (f"{each['pv_kwh'] / each['home_days']:,.1f}" for each in long.values())
    evidence = (
        "The modes ran on different days, so weather and load differ as well: a home's PV gave"
        f" {in_prose(sun)} kWh a day."
    )
    coverages = [each["coverage"] for each in long.values()]
    if max(coverages) - min(coverages) > _COVERAGE_GAP:
        evidence += (
            f" Their coverage differs too, from {min(coverages):.0%} to {max(coverages):.0%}."
        )
    yield Finding(f"The voltage was seen outside its limits for {'; '.join(shares)}.", evidence)


def _modes_section(conditions: Mapping[str, Mapping[str, Any]]) -> Section:
    rows = [
        [Cell(row.label.strip(), row.label), *(_figure(row, each) for each in conditions.values())]
        for row in _ROWS
    ]
    text = (
        "Each column sums the periods of one mode. Time in shadow, under an emergency limit, or"
        " with a mode that the log only lets us assume, is kept apart. Energies are of the homes"
        " that were heard. ≈ marks an estimate."
    )
    return Section(
        "results", "Modes", [text, Table("comparison", "", ["Figure", *conditions], rows)]
    )


def _figure(row: _Row, figures: Mapping[str, Any]) -> Cell:
    if row.key == "within_limits":
        return cell(word := verdict(figures), tone=_TONES[word])
    value, divisor = figures[row.key], figures[row.per] if row.per else 1
    if row.key == "voltage_outside_minutes" and not figures["observed_minutes"]:
        value = None
    if value is None or not divisor:
        return _known(None, "")
    if "day" in row.label and figures["observed_minutes"] < 1440 * _LEAST_DAYS:
        return Cell(None, "too short")  # some hours of sun say nothing of a day
    metered = (
        row.key.startswith("transformer") and figures["head_metered_minutes"] == figures["minutes"]
    )
    tone = "bad" * (row.key.startswith(("voltage_outside", "over")) and value > 0)
    found = cell(value * row.scale / divisor, row.style, tone)
    return found._replace(text=f"≈{found.text}") if row.estimate and not metered else found


def _known(value: Any, style: str, mark: str = "") -> Cell:
    if pd.isna(value):
        return Cell("unknown", "unknown", "doubt")
    return Cell(value, mark + format(value, style))


def _time(log: Log, time: pd.Timestamp) -> Cell:
    local = time.tz_convert(log.timezone)
    return Cell(local.isoformat(), f"{local:%Y-%m-%d %H:%M}")


def _homes_section(log: Log) -> Section:
    columns = {
        "coverage": ("Coverage", ".1%", ""),
        "voltage_min_pu": ("Lowest (pu)", ".4f", ""),
        "voltage_max_pu": ("Highest (pu)", ".4f", ""),
        "outside_minutes": ("Outside (min)", ",.0f", ""),
        "load_kwh": ("Load (kWh)", ",.1f", ""),
        "pv_kwh": ("PV (kWh)", ",.1f", ""),
        "curtailed_kwh": ("Curtailed (kWh) ≈", ",.1f", "≈"),
        "bill": ("Bill ≈", "z,.2f", "≈"),
    }
    rows = [
        [
            cell(home["household"]),
            cell("yes" if home["participant"] else "no"),
            *(_known(home[key], *shown) for key, (_, *shown) in columns.items()),
        ]
        for home in log.homes.to_dict("records")
    ]
    header = ["Home", "Takes part", *(title for title, *_ in columns.values())]
    text = "Each home's figures are of the steps in which it was heard."
    return Section("homes", "Homes", [text, Table("homes", "", header, rows, (0, 1))])


def _periods_section(log: Log) -> Section:
    def limits(period: Mapping[Any, Any]) -> str:
        given = ((side, period[f"{side}_limit_kw"]) for side in ("export", "import"))
        return ", ".join(f"{side} ≤ {kw:g} kW" for side, kw in given if pd.notna(kw))

    rows = [
        [
            _time(log, period["start"]),
            _time(log, period["end"]),
            cell(period["mode"] + " (assumed)" * period["assumed"]),
            cell(limits(period)),
            cell(len(period["households"]), ",d"),
            _known(period["coverage"], ".1%"),
            _known(period["voltage_max_pu"], ".4f"),
            _known(
                period["voltage_outside_minutes"] if period["observed_minutes"] else None, ",.0f"
            ),
            cell(word := verdict({"within_limits": period["within_limits"]}), tone=_TONES[word]),
        ]
        for period in log.periods.to_dict("records")
    ]
    header = ["From", "Until", "Mode", "Emergency limits", "Homes", "Coverage", "Highest (pu)"]
    header += "Seen outside (min)", "Within the limits"
    text = "A period lasts while the homes, the mode and the emergency limits stay the same."
    return Section("periods", "Periods", [text, Table("periods", "", header, rows, (0, 1, 2, 3))])


def _events_section(log: Log) -> Section:
    orders = [
        [_time(log, each["time"]), cell(each["detail"])] for each in log.events.to_dict("records")
    ]
    counts = [[cell(kind), cell(count, ",d")] for kind, count in log.summary["events"].items()]
    tables = [
        Table("orders", "The operator's orders", ["Time", "Order"], orders, (0, 1)),
        Table("event-counts", "Events of each kind", ["Kind", "Events"], counts, folded=True),
    ]
    text = "Every event is in events.parquet." if counts else "No event was logged."
    return Section("events", "Orders and events", [text, *(each for each in tables if each.rows)])
