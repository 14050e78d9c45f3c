"""Runs several modes on one scenario, side by side, and reports on them."""

from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from feederflex_physics.errors import InputError, RunError
from feederflex_protocols.modes import all_modes, find_mode, require_kind
from feederflex_sims.kinds import load_trial
from feederflex_sims.pace import Pace, Progress
from feederflex_sims.results.contents import COMPARISON, OF_A_COMPARISON, OF_A_RUN, REPORT
from feederflex_sims.results.folder import FORMAT, RunFolder, delete, replaceable
from feederflex_sims.results.reading import read_comparison
from feederflex_sims.scenario.bundle import tables_of
from feederflex_sims.scenario.choices import table_in
from feederflex_sims.scenario.reading import Document, read_document
from feederflex_sims.scenario.setup import Setup
from feederflex_studies.jobs.host import Order
from feederflex_studies.jobs.job import TRIAL, Job, plain
from feederflex_studies.jobs.pool import run_orders, worker_count
from feederflex_studies.report.comparison import write_report

BENCHMARK = Job("feederflex_studies.benchmark.cost:least_cost")
# The name of its order, which no mode can have.
_BENCHMARK = "the benchmark"


def run_comparison(
    source: str | Path,
    overrides: Mapping[str, Any],
    modes: Sequence[str] | None,
    benchmark: bool = True,
    workers: int | None = None,
    out: Path | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> dict[str, dict[str, Any]]:
    """The summary of each mode. If one fails, the others are still run and reported."""
    document = read_document(source, overrides)
    modes = _chosen(modes, document)
    setup = load_trial(source, {**overrides, "mode": modes[0]})

    def order(job: Job, mode: str, run_folder: str | None) -> Order:
        tables = (
            tables_of(setup.scenario, mode) if isinstance(setup, Setup) else plain(dict(overrides))
        )
        return Order(job, str(source), {**tables, "mode": mode}, find_mode(mode), run_folder)

    benchmark = benchmark and not document.is_island  # it is a least cost, and an island has none

    orders = {_BENCHMARK: order(BENCHMARK, modes[0], None)} if benchmark and out else {}
    # The slower modes are registered later, and should not be left to run alone at the end.
    orders |= {mode: order(TRIAL, mode, str(out / mode) if out else None) for mode in modes[::-1]}
    workers = worker_count(workers, len(orders))
    record: dict[str, Any] = {"format": FORMAT, "modes": modes, "yardstick": None}
    folder = _cleared(out, modes, force) if out else None
    if folder:
        folder.write_json(COMPARISON, record)

    steps_done, pace = dict.fromkeys(orders, 0), Pace("the comparison", least=setup.steps)

    def advance(name: str, steps: int) -> None:
        steps_done[name] = steps
        pace(sum(steps_done[mode] for mode in modes), setup.steps * len(modes))
        if progress:
            progress(sum(steps_done.values()), setup.steps * len(orders))

    results = {}
    with closing(run_orders(orders, workers, advance)) as finished:
        for name, result in finished:
            results[name] = result
            advance(name, setup.steps)
            if folder and name == _BENCHMARK:
                record["yardstick"] = {"outcome": "failed", "steps": setup.steps} | {
                    key: None if value != value else value  # JSON has no NaN
                    for key, value in result.items()
                }
                folder.write_json(COMPARISON, record)

    failures = [f"mode {m}: {results[m]['failure']}" for m in modes if "failure" in results[m]]
    if out and len(failures) < len(modes):
        write_report(out)
        if failures:
            failures.append(f"the other modes are in {out / REPORT}")
    if failures:
        raise RunError("\n".join(failures))
    return {mode: results[mode] for mode in modes}


def _chosen(modes: Sequence[str] | None, document: Document) -> list[str]:
    blind = table_in(document.tables, "coordinator").get("model") == "none"
    if modes is None:
        every = [(name, m) for name, m in all_modes().items() if not (blind and m.needs_model)]
        return [name for name, m in every if m.compared and m.island == document.is_island]
    if isinstance(modes, str) or not modes:
        raise InputError("--modes: should be a list of one or more modes")
    for mode in modes:
        if find_mode(mode).needs_model and blind:
            raise InputError(f'--modes: {mode} needs a model, and coordinator.model is "none"')
        require_kind(mode, document.origin, document.is_island)
        if modes.count(mode) > 1:
            raise InputError(f"--modes: {mode} is named twice")
    return list(modes)


def _cleared(out: Path, modes: Sequence[str], force: bool) -> RunFolder:
    """Nothing is removed unless all of it may be. An earlier comparison's other modes go too."""
    earlier: list[str] = []
    with suppress(InputError):
        earlier = read_comparison(out).modes
    files = replaceable(out, force, OF_A_COMPARISON, OF_A_RUN)
    for mode in dict.fromkeys((*modes, *earlier)):
        written = OF_A_RUN if mode in modes else ()
        files += replaceable(out / mode, force, written, (*OF_A_COMPARISON, *OF_A_RUN))
    delete(files, out)
    return RunFolder(out, force, OF_A_COMPARISON)
