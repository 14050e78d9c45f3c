"""The report on a comparison, or on a single run, made from its folder alone."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from feederflex_sims.results.contents import OF_A_REPORT, earlier_files
from feederflex_sims.results.figures import BREACHES, Figure, benchmark_note, comparison_rows
from feederflex_sims.results.reading import Run, Study, read_log, read_study
from feederflex_studies.audit.feeder import Check, audit
from feederflex_studies.audit.island import audit_island, island_of
from feederflex_studies.audit.island_opendss import TOOL
from feederflex_studies.report import evidence_sections, home_sections, island, network_sections
from feederflex_studies.report.findings import findings
from feederflex_studies.report.page import Cell, Finding, Page, Section, Table, cell, write_page
from feederflex_studies.report.pilot import write_pilot_report
from feederflex_studies.report.street import learned_in, street_findings, street_sections
from feederflex_studies.report.theme import mode_colours

_BAD = {*BREACHES, "shed_kwh", "dark_minutes"}
_TOTAL_COST = "Total cost is bills, wear and losses, less the worth of the energy stored."


def write_report(folder: Path, out: Path | None = None) -> dict[str, Any]:
    """Writes into `out`, or else `folder`. Returns the paths, the findings and the audit."""
    if log := read_log(folder):
        return write_pilot_report(log, out or folder)
    study = read_study(folder)
    earlier_files(out or folder, OF_A_REPORT)  # to refuse before the audit, which is slow
    runs, first = study.runs, study.runs[0]
    colours = mode_colours(run.mode for run in runs)
    tool, checks, found, body = _on_island(study) if first.is_island else _on_feeder(study, colours)
    sections = [
        _results_section(study),
        Section("findings", "Findings", found),
        network_sections.voltage_section(runs, colours),
        *body,
    ]
    subject = f"{len(runs)} modes compared" if len(runs) > 1 else f"mode {first.mode}"
    page = Page(f"{first.description.name}: {subject}", _subtitle(first), sections, colours)
    gaps_pu = [check.difference_pu for check in checks if check.difference_pu is not None]
    return write_page(page, out or folder) | {
        "findings": [f"{each.claim} {each.evidence}" for each in found],
        "audit": {
            "tool": tool,
            "steps": len(gaps_pu),
            "failed_steps": len(checks) - len(gaps_pu),
            "difference_max_pu": max(gaps_pu, default=None),
        },
    }


class _Account(NamedTuple):
    """What differs between the reports on a feeder and on an island."""

    tool: str
    checks: list[Check]
    findings: list[Finding]
    sections: list[Section]


def _on_feeder(study: Study, colours: Mapping[str, str]) -> _Account:
    runs, first = study.runs, study.runs[0]
    model = first.model()
    solve = model.reference_solver(first.scenario["feeder"].get("source_pu"))
    tool = model.reference_tool
    checks = [check for run in runs for check in audit(run, solve, model)]
    learned = [learned_in(run) for run in runs]
    sections = [
        network_sections.map_section(runs, model.layout()),
        *street_sections(learned),
        network_sections.loading_section(runs, model.circuit().head_names),
        *network_sections.tap_sections(runs, colours),
        network_sections.reactive_section(runs, colours),
        home_sections.who_pays_section(runs, colours),
        home_sections.day_section(runs),
        home_sections.messages_section(runs, colours),
        evidence_sections.events_section(runs),
        evidence_sections.audit_section(checks, tool, first.clock),
        evidence_sections.assumptions_section(runs),
    ]
    found = findings(study, checks, tool, of_street=street_findings(learned))
    return _Account(tool, checks, found, sections)


def _on_island(study: Study) -> _Account:
    runs, first = study.runs, study.runs[0]
    circuit = island_of(first)
    checks = [check for run in runs for check in audit_island(run, circuit)]
    sections = [
        island.power_section(runs),
        island.converters_section(runs, circuit),
        evidence_sections.events_section(runs),
        evidence_sections.audit_section(checks, TOOL, first.clock, island.AUDIT_METHOD),
        evidence_sections.assumptions_section(runs, island.ASSUMPTIONS),
    ]
    return _Account(TOOL, checks, findings(study, checks, TOOL, island.island_findings), sections)


def _subtitle(run: Run) -> str:
    homes, start = run.homes, run.start.tz_convert(run.clock)
    end = start + run.description.planned_steps * run.step
    if run.is_island:
        kinds = Counter(homes["kind"])
        loads = kinds["load"] + kinds["resistor"]
        who = f"An island. Batteries: {kinds['battery']}; PV arrays: {kinds['pv']}; loads: {loads}."
    else:
        who = (
            f"Homes: {len(homes):,}, of which {(homes['pv_kva'] > 0).sum():,} with PV and"
            f" {(homes['battery_kwh'] > 0).sum():,} with a battery."
        )
    return (
        f"{who} From {start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M} ({run.clock}), in steps of"
        f" {run.step.total_seconds():g} s."
    )


def _results_section(study: Study) -> Section:
    runs = study.runs
    rows = [
        [Cell(figure.key, figure.label), *(_result(figure, value) for value in values)]
        for figure, values in comparison_rows([run.summary for run in runs], study.benchmark)
    ]
    if not all(run.description.finished for run in runs):
        steps = [cell(r.summary["steps"], ",d", "bad" * (not r.description.finished)) for r in runs]
        rows.insert(
            0, [Cell("steps", f"Steps run, of {runs[0].description.planned_steps:,}"), *steps]
        )
    table = Table("comparison", "", ["Figure", *(run.mode for run in runs)], rows)
    cost = benchmark_note(study.benchmark) if study.benchmark else _TOTAL_COST
    notes = [] if runs[0].is_island else [f"{cost} A negative amount is a credit."]
    return Section("results", "Results", [table, *notes])


def _result(figure: Figure, value: Any) -> Cell:
    breach = value == "no" or (figure.key.removesuffix("_10min") in _BAD and value)
    return cell(value, figure.style, "bad" if breach else "good" if value == "yes" else "")
