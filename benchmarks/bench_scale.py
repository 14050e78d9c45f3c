"""How a `distributed` trial grows with the homes and the days, and 5,000 homes in a sweep.

A trial is timed from its scenario file to its finished run folder, with an empty cache, in a new
process whose imports are not counted. `large_feeder.py` makes the larger feeders.
"""

import os
import statistics
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any
from unittest.mock import patch

import psutil

import feederflex
from benchmarks.large_feeder import write_feeder, write_scenario
from benchmarks.timing import race, show
from feederflex_physics.reduction import reduce_circuit
from feederflex_sims.cache import reduced_network
from feederflex_sims.scenario.setup import Setup, load_setup
from feederflex_sims.trial import run_trial

ROUNDS = 3
JUNE = {"time.start": "2016-06-01"}
# The bundled day, on which the coordinator is busiest, and the two that follow.
BUSY_DAYS = {"time.days": 3}
SWEPT_FEEDERS, SWEPT_TIMES = 46, 2

Case = tuple[str | Path, dict[str, Any]]


def main() -> None:
    with tempfile.TemporaryDirectory() as name, patch.dict(os.environ, FEEDERFLEX_CACHE=name):
        folder = Path(name)
        made = {k: write_scenario(folder / f"x{k}", k, BUSY_DAYS) for k in (1, 2, 4, 6, 10)}
        compare({"55 homes": (made[1], {}), "550 homes": (made[10], {})})
        compare({f"{n} days": ("european-lv", JUNE | {"time.days": n}) for n in (3, 30)})
        for times in (2, 4, 6, 10):
            forms(load_setup(made[times], {"time.days": 0.5}))
        for scenario in ("european-lv", made[10]):
            cache(load_setup(scenario))
        sweep(made[SWEPT_TIMES])


def compare(cases: dict[str, Case]) -> None:
    results: dict[str, list[tuple[float, float]]] = {name: [] for name in cases}
    for _ in range(ROUNDS):
        for name, case in cases.items():
            with ProcessPoolExecutor(1, get_context("spawn")) as process:
                results[name].append(process.submit(timed_trial, *case).result())
    seconds = {name: statistics.median(s for s, _ in each) for name, each in results.items()}
    peaks = " and ".join(f"{max(mb for _, mb in each):.0f}" for each in results.values())
    show("a trial", seconds, f"at most {peaks} MB resident")


def timed_trial(scenario: str | Path, overrides: dict[str, Any]) -> tuple[float, float]:
    """Its seconds, and the most memory that was seen, in MB."""
    process, sizes = psutil.Process(), [0]

    def sample(done: int, _: int) -> None:
        if done % 30 == 0:
            sizes[0] = max(sizes[0], process.memory_info().rss)

    with tempfile.TemporaryDirectory() as folder:
        os.environ["FEEDERFLEX_CACHE"] = f"{folder}/warm-up"
        feederflex.trial(days=0.2, out=f"{folder}/first")  # for what is imported only when needed
        os.environ["FEEDERFLEX_CACHE"] = f"{folder}/empty"
        began = time.perf_counter()
        feederflex.trial(scenario, overrides=overrides, out=f"{folder}/run", progress=sample)
        return time.perf_counter() - began, sizes[0] / 1e6


def reduction_inputs(setup: Setup) -> tuple[Any, dict[str, tuple[int, ...]]]:
    phases = {home.household.name: home.household.installation.phases for home in setup.homes}
    return setup.model.circuit(setup.scenario.feeder.source_pu), phases


def forms(setup: Setup) -> None:
    inputs = reduction_inputs(setup)

    def run(dense: bool) -> None:
        network = reduce_circuit(*inputs, dense)
        run_trial(replace(setup, feeder=replace(setup.feeder, network=network)))

    contenders = {"sparse": partial(run, False), "dense": partial(run, True)}
    show(f"a step with {setup.feeder.network.ports} ports", race(contenders, setup.steps, 1))


def cache(setup: Setup) -> None:
    inputs = reduction_inputs(setup)
    contenders = {
        "from the cache": partial(reduced_network, *inputs),
        "reduced again": partial(reduce_circuit, *inputs),
    }
    show(f"the network of {len(setup.homes)} homes", race(contenders, 1))


def sweep(scenario: Path) -> None:
    """A day on each of many feeders, which differ in the lengths of their cables."""
    sources = [f"feeder-{seed}" for seed in range(SWEPT_FEEDERS)]
    for seed, source in enumerate(sources):
        write_feeder(scenario.with_name(source), SWEPT_TIMES, seed)
    began = time.perf_counter()
    rows = feederflex.sweep(scenario, days=1, vary={"feeder.source": sources})["rows"]
    seconds = {"sweep": time.perf_counter() - began}
    began = time.perf_counter()
    alone = [feederflex.trial(scenario, days=1, overrides={"feeder.source": s}) for s in sources]
    seconds["one trial after another"] = time.perf_counter() - began
    same = sum(a["bill_total"] == b["bill_total"] for a, b in zip(rows, alone, strict=True))
    homes = SWEPT_FEEDERS * SWEPT_TIMES * 55
    note = f"{os.cpu_count()} cores; {same} of {len(rows)} bills are identical"
    show(f"a day of {homes:,} homes on {SWEPT_FEEDERS} feeders", seconds, note)
