"""Sizes the batteries, and finds in the AC plant what they are worth under each controller."""

import logging
import time
from collections.abc import Mapping
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from feederflex_physics.errors import InputError
from feederflex_physics.wall_clock import DAY_S, HOUR_S, local_seconds, step_edges_s
from feederflex_protocols.files.validation import checked_options
from feederflex_sims.pace import Pace
from feederflex_sims.results.contents import OF_A_SIZING, REPORT, earlier_files
from feederflex_sims.results.folder import RunFolder, write_text
from feederflex_sims.scenario.setup import Setup
from feederflex_studies.foresight import announced, not_counted
from feederflex_studies.report.sizing import write_sizing_report
from feederflex_studies.sizing.case import Case
from feederflex_studies.sizing.checkpoint import FORMAT, Checkpoint, fingerprint
from feederflex_studies.sizing.economics import YEAR_HOURS, Investment, lifetime_years
from feederflex_studies.sizing.heuristic import heuristic_schedule
from feederflex_studies.sizing.inputs import candidates, case_of
from feederflex_studies.sizing.plant_check import PlantFigures, check_in_plant
from feederflex_studies.sizing.search import Progress, Search, figures_of
from feederflex_studies.sizing.settings import SizingOptions
from feederflex_studies.sizing.sized_scenario import sized_scenario

CHECKPOINT, RESULT, SCENARIO = "checkpoint.json", "sizing.json", "sized.toml"
# Hours times buses in one linear programme. The simplex method's time grows as about its square.
MAX_BUS_HOURS = 40_000
_log = logging.getLogger("feederflex")


def run_sizing(
    setup: Setup,
    options: SizingOptions,
    out: Path | None = None,
    force: bool = False,
    resume: bool = False,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """`setup` was loaded with `EVERY_HOME`."""
    began, case = time.perf_counter(), case_of(setup, options)
    horizon, update = options.cycle(case.hours)
    if horizon * case.sites > MAX_BUS_HOURS:
        remedy = "--method benders" if options.method == "direct" else "a shorter --horizon"
        raise InputError(
            f"{horizon:,} hours at {case.sites:,} buses is too much for one linear programme, whose"
            f" limit is {MAX_BUS_HOURS:,} bus-hours; use {remedy}, or fewer --buses"
        )
    folder, left_out = _opened(out, force, resume), announced(not_counted(setup), "size")
    problem = fingerprint(case, horizon, update)
    checkpoint = Checkpoint(out / CHECKPOINT if out else None, problem, case.sites)
    with threadpool_limits(1):
        search = Search(case, options, checkpoint, _paced(progress))
        bare = check_in_plant(setup, case, {}, search.without_storage.dispatch(case))
        sized = [_size_at(cost, setup, case, options, search, bare) for cost in options.all_costs]
    result = {
        "format": FORMAT,
        "version": version("feederflex"),
        "scenario": setup.name,
        "hours": case.hours,
        "options": options.model_dump() | {"horizon": horizon, "update": update},
        **sized[0],
        **left_out,
        "no_storage": asdict(bare),
        "by_cost": sorted(sized, key=lambda each: each["battery_cost"]),
        "wall_s": time.perf_counter() - began,
        "sized_scenario": str(out / SCENARIO) if out else None,
        "report": str(out / REPORT) if out else None,
    }
    if folder:
        folder.write_json(RESULT, result)
        write_text(
            folder.path / SCENARIO, sized_scenario(setup, result["capacity_kwh"], options.c_rate)
        )
        write_sizing_report(result, setup.model.layout(), folder.path)
    return result


def size_point(setup: Setup, **given: Any) -> dict[str, Any]:
    """One row of a sweep."""
    result = run_sizing(setup, checked_options(SizingOptions, given))
    left_out = ("format", "version", "options", "history", "by_cost", "sized_scenario", "report")
    if "not_counted" in result:
        result["not_counted"] = " ".join(result["not_counted"])
    return {key: value for key, value in result.items() if key not in left_out}


def _paced(progress: Progress | None) -> Progress:
    """A search has its own estimate, over all its iterations. Other stages are timed here."""
    search, stages = Pace("the search for the sizes"), dict[str, Pace]()

    def tell(news: dict[str, Any]) -> None:
        if "seconds_left" in news:
            search.expect(news["seconds_left"])
        else:
            stage = stages.setdefault(news["stage"], Pace(f"the stage {news['stage']!r}"))
            stage(news["done"], news["total"])
            if news["done"] == news["total"]:  # it may come again, for another cost
                del stages[news["stage"]]
        if progress:
            progress(news)

    return tell


def _opened(out: Path | None, force: bool, resume: bool) -> RunFolder | None:
    if resume and (force or not out):
        raise InputError("--resume: needs the --out of the earlier study, and no --force")
    if not out:
        return None
    started = out / CHECKPOINT in earlier_files(out, OF_A_SIZING)
    if resume and not started:
        raise InputError(f"{out}: has no {CHECKPOINT} to resume from")
    if started and not (resume or force):
        raise InputError(f"{out}: holds a study already; use --resume, --force or another folder")
    return RunFolder(out, force, () if resume else OF_A_SIZING, outdated=())


def _size_at(
    battery_cost: float,
    setup: Setup,
    case: Case,
    options: SizingOptions,
    search: Search,
    bare: PlantFigures,
) -> dict[str, Any]:
    found = search.find(battery_cost)
    names, bounds = candidates(setup, options), found.bounds
    capacity_kwh = dict(zip(names, found.capacity_kwh.round(6).tolist(), strict=True))
    if full := [name for name, kwh in capacity_kwh.items() if kwh > 0.999 * options.max_kwh]:
        _log.warning(f"At cost {battery_cost:g}, --max-kwh holds back {', '.join(full)}.")
    figures = dict.fromkeys(("predictive", "heuristic"), bare)
    if found.capacity_kwh.any():
        starts_s = step_edges_s(setup.start_s, HOUR_S, case.hours)[:-1]
        hour_of_day = local_seconds(starts_s, setup.scenario.time.timezone) % DAY_S / HOUR_S
        schedule_kw = heuristic_schedule(case, found.capacity_kwh, hour_of_day)
        ruled = search.around(found.capacity_kwh, schedule_kw)
        figures = {
            controller: check_in_plant(setup, case, capacity_kwh, hours.dispatch(case))
            for controller, hours in zip(figures, (found.hours, ruled), strict=True)
        }
    total_kwh = sum(capacity_kwh.values())
    return {
        "battery_cost": battery_cost,
        "capacity_kwh": capacity_kwh,
        "total_kwh": total_kwh,
        "total_cost": bounds.upper,
        "lower_bound": bounds.lower,
        "cost_without_storage": bounds.without_storage,
        "profit": bounds.without_storage - bounds.upper,
        "penalty_cost": float(found.hours.penalty.sum()),
        "iterations": found.iterations,
        "gap": bounds.gap,
        "value_gap": bounds.value_gap,
        "stopped": found.stopped,
        **{
            controller: _worth(each, bare, total_kwh, battery_cost, case.hours, options)
            | asdict(each)
            for controller, each in figures.items()
        },
        "history": [figures_of(*each) for each in found.history.items()],
    }


def _worth(
    figures: PlantFigures,
    bare: PlantFigures,
    total_kwh: float,
    battery_cost: float,
    hours: int,
    options: SizingOptions,
) -> dict[str, float | None]:
    """The span is taken to repeat for as long as the batteries last."""
    if not total_kwh:
        nothing: Mapping[str, float | None] = {"yearly_saving": 0.0, "npv": 0.0}
        return {**nothing, **dict.fromkeys(("lifetime_years", "irr", "break_even_cost"))}
    spans = YEAR_HOURS / hours
    fade_per_year = spans * figures.faded_kwh / total_kwh
    years = lifetime_years(fade_per_year, options.end_of_life, options.calendar_years)
    investment = Investment(total_kwh, battery_cost, spans * (bare.bill - figures.bill), years)
    return {
        "yearly_saving": investment.yearly_saving,
        "npv": investment.npv(options.interest),
        "lifetime_years": years,
        "irr": investment.irr(),
        "break_even_cost": investment.break_even_cost(options.interest),
    }
