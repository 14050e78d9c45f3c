"""What a reader needs in order to trust the figures: events, the audit and the assumptions."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from datetime import timezone
from typing import Any

from feederflex_coordinator.runtime.events import NEXT_MEASURE
from feederflex_inputs.phrases import in_prose
from feederflex_sims.results.reading import Run
from feederflex_studies.audit.feeder import AGREEMENT_PU, RANDOM_STEPS, Check
from feederflex_studies.report.episodes import episodes
from feederflex_studies.report.findings import audit_finding
from feederflex_studies.report.page import Section, Table, cell, time_cell

_AUDIT_METHOD = (
    "with the file's own loads, PV and batteries at the kW in the run folder. Their phases, power"
    " factors and ratings are thus the file's, and not as feederflex read them. The voltages agree"
    f" if they are within {AGREEMENT_PU:g} pu at every home, on every phase."
)
_PREMISES = (
    "Each mode's figures come from a three-phase AC power flow at every step, never from a"
    " controller's own model. Loads draw constant power unless load.voltage_dependent is set, and"
    " the network is in steady state: no harmonics and no transients.",
    "Total cost is the homes' bills, plus the owners' wear cost on battery energy traded"
    " with the grid, plus network losses at each step's buying price (or nothing, when that"
    " is negative), less the worth of the energy that the batteries gained over the run. That"
    " worth comes from the run's lowest prices. Money is in the tariff's currency.",
)


def events_section(runs: Sequence[Run]) -> Section:
    clock = runs[0].clock
    counts = {run.mode: Counter(run.events["kind"]) for run in runs}
    kinds = sorted({kind for each in counts.values() for kind in each})
    rows = [
        [
            *map(cell, (run.mode, each.kind, each.household)),
            time_cell(each.start, clock),
            time_cell(each.end, clock),
            cell(each.events, ",d"),
            cell(each.detail),
        ]
        for run in runs
        for each in episodes(run)
    ]
    text = (
        "A home falls back to its own control when it has no command in force. A solve is relaxed"
        " when it cannot hold a limit, and gives the least violation instead."
        if rows
        else "No home fell back to its own control, and no solve timed out or failed."
    )
    if normal := [kind for kind in NEXT_MEASURE if kind in kinds]:
        text += (
            f" Events of kind {in_prose(normal)} are normal, and make no episode: they mean only"
            " that the next measure was needed."
        )
    totals = [[cell(kind), *(cell(each[kind], ",d") for each in counts.values())] for kind in kinds]
    header = ["Mode", "Kind", "Home", "From", "Until", "Events", "Detail"]
    tables = [
        Table("event-counts", "Events of each kind", ["Kind", *counts], totals),
        Table("episodes", f"Every episode ({len(rows):,})", header, rows, (0, 1, 2, 3, 4, 6), True),
    ]
    return Section("events", "Events", [text, *(each for each in tables if each.rows or normal)])


def audit_section(
    checks: Sequence[Check], tool: str, clock: timezone, method: str = _AUDIT_METHOD
) -> Section:
    rows = [
        [
            cell(check.mode),
            time_cell(check.time, clock),
            cell(check.reason),
            cell(check.difference_pu, ".1e", "bad" * ((check.difference_pu or 0) > AGREEMENT_PU)),
            cell(check.failure or check.household, tone="bad" * bool(check.failure)),
        ]
        for check in checks
    ]
    header = ["Mode", "Time", "Chosen for", "Largest difference (pu)", "Where"]
    text = (
        f"Each mode's worst steps and up to {RANDOM_STEPS} random ones were solved again in {tool},"
        f" {method}"
    )
    table = Table("audit", "Every step that was audited", header, rows, (0, 1, 2, 4), folded=True)
    return Section("audit", "Audit", [text, audit_finding(checks, tool), table])


def assumptions_section(runs: Sequence[Run], premises: Sequence[str] = _PREMISES) -> Section:
    run = runs[0]
    about, zone = run.description, run.scenario["time"]["timezone"]
    settings = {key: value for key, value in run.scenario.items() if key != "mode"}
    settings["options"] = {k: v for r in runs for k, v in r.scenario.get("options", {}).items()}
    settings |= {"sha256": about.inputs, "feederflex": about.version}
    rows = [[cell(key), cell(value)] for key, value in _flattened(settings)]
    warnings = [[cell(each)] for each in about.warnings]
    caption = "What was assumed, filled or left out in reading the inputs"
    return Section(
        "assumptions",
        "Assumptions",
        [
            *premises,
            "Time outside a limit is time during which any home or branch is outside it."
            f" Times are {run.clock}, the offset of {zone} at the start.",
            *([Table("warnings", caption, ["Warning"], warnings)] if warnings else []),
            Table("assumptions", "Every key of the scenario", ["Key", "Value"], rows, (0, 1), True),
        ],
    )


def _flattened(tables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in tables.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        elif isinstance(value, list | bool):
            yield prefix + key, json.dumps(value, ensure_ascii=False)
        else:
            yield prefix + key, value
