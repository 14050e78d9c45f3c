"""From a file and options to the flattest schedule, its studies and its report."""

from pathlib import Path
from typing import Any

from feederflex_inputs.net_load import NetLoad, read_net_load
from feederflex_sims.pace import Pace, Progress
from feederflex_sims.results.contents import OF_A_FLATTENING
from feederflex_sims.results.folder import RunFolder, replaceable
from feederflex_studies.flatten.case import Case
from feederflex_studies.flatten.curves import band_by_capacity, band_by_target
from feederflex_studies.flatten.feeder import LoadedFeeder
from feederflex_studies.flatten.options import Options
from feederflex_studies.report.flattening import flattening_page
from feederflex_studies.report.page import write_page

FORMAT = 1
RESULT = "flatten.json"
MAX_INTERVALS = 36_000  # a year of quarter hours
MAX_INTERVALS_ON_FEEDER = 3_000  # a month of them


def flatten_file(
    path: Path, out: Path | None, force: bool, progress: Progress | None, **given: Any
) -> dict[str, Any]:
    options = Options.checked(given)
    if out:
        replaceable(out, force, OF_A_FLATTENING)
    most = MAX_INTERVALS if options.feeder is None else MAX_INTERVALS_ON_FEEDER
    load = read_net_load(path, options, most)
    feeder = None if options.feeder is None else LoadedFeeder(options.feeder, load, options)
    case = Case.of(load, options, feeder.place(feeder.find(options.bus)) if feeder else None)
    critical_kwh = case.flattener.critical_capacity_kwh(options.target_kw)
    result = case.result(options) | {
        "critical_capacity_kwh": critical_kwh,
        "time": [time.isoformat() for time in load.times],
        "notes": [*load.notes, *(feeder.warnings if feeder else ())],
    }
    if options.studies:
        scale_kwh = critical_kwh or options.capacity_kwh
        result["by_capacity"] = band_by_capacity(case.flattener, options, scale_kwh)
        result["by_target"] = band_by_target(case.flattener, scale_kwh)
        if feeder:
            result["by_bus"] = _scan(load, options, feeder, progress)
    if out:
        page = flattening_page(path.name, load, options, result)
        stored = {"format": FORMAT, "options": options.model_dump(), **result}
        RunFolder(out, force, OF_A_FLATTENING, outdated=()).write_json(RESULT, stored)
        result["report"] = write_page(page, out)["report"]
    return result


def _scan(
    load: NetLoad, options: Options, feeder: LoadedFeeder, progress: Progress | None
) -> list[dict[str, Any]]:
    rows, candidates = [], feeder.candidates
    pace = Pace("the study of places", progress)
    for done, household in enumerate(candidates, 1):
        case = Case.of(load, options, feeder.place(household))
        result = case.result(options)
        rows.append(
            {
                "bus": household,
                **{key: result[key] for key in ("band_kw", "target_kw", "steps_outside_limits")},
                "critical_capacity_kwh": case.flattener.critical_capacity_kwh(options.target_kw),
                "voltage_min_pu": min(result["voltage_min_pu"]),
                "voltage_max_pu": max(result["voltage_max_pu"]),
                "grid_kw": result["grid_kw"],
            }
        )
        pace(done, len(candidates))
    return rows
