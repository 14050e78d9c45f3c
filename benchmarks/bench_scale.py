"""How a `distributed` trial grows with the homes and the days, and 5,000 homes in a sweep.

Each trial is the command, with an empty cache. Its summary gives the time of its steps alone.
`large_feeder.py` makes the larger feeders.
"""

import json
import os
import sys
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from subprocess import PIPE
from typing import Any
from unittest.mock import patch

import numpy as np
import psutil

import feederflex
from benchmarks.large_feeder import write_feeder, write_scenario
from benchmarks.timing import race, show
from feederflex_inputs.cache import reduced_network
from feederflex_physics.reduction import reduce_circuit
from feederflex_sims.scenario.setup import Setup, load_setup
from feederflex_sims.trial import run_trial

ROUNDS = 3
# The bundled day, on which the coordinator is busiest, and the two that follow.
BUSY_DAYS = {"time.days": 3}
SWEPT_FEEDERS, SWEPT_TIMES = 46, 2

Case = tuple[Any, ...]


def main() -> None:
    with tempfile.TemporaryDirectory() as name, patch.dict(os.environ, FEEDERFLEX_CACHE=name):
        folder = Path(name)
        made = {k: write_scenario(folder / f"x{k}", k, BUSY_DAYS) for k in (1, 2, 4, 6, 10)}
        compare({"55 homes": (made[1],), "550 homes": (made[10],)})
        compare(
            {f"{n} days": ("european-lv", "--start=2016-06-01", f"--days={n}") for n in (3, 30)}
        )
        for times in (2, 4, 6, 10):
            forms(load_setup(made[times], {"time.days": 0.25}))
        for scenario in ("european-lv", made[10]):
            cache(load_setup(scenario))
        sweep(made[SWEPT_TIMES])


def compare(cases: dict[str, Case]) -> None:
    rounds = [[timed_trial(*case) for case in cases.values()] for _ in range(ROUNDS)]
    command_s, steps_s, peak_mb = np.median(rounds, axis=0).T
    show("the command", dict(zip(cases, command_s, strict=True)))
    peaks = " and ".join(f"{each:.0f}" for each in peak_mb)
    show("its steps", dict(zip(cases, steps_s, strict=True)), f"at most {peaks} MB resident")


def timed_trial(scenario: str | Path, *options: str) -> tuple[float, float, float]:
    """The seconds of the whole and of its steps, and the most memory that was seen, in MB."""
    with tempfile.TemporaryDirectory() as folder:
        words = sys.executable, "-m", "feederflex", "trial", scenario, *options, "--json"
        variables, peak = os.environ | {"FEEDERFLEX_CACHE": f"{folder}/cache"}, 0
        began = time.perf_counter()
        with psutil.Popen([*words, "--out", f"{folder}/run"], env=variables, stdout=PIPE) as trial:
            while trial.poll() is None:
                peak = max(peak, trial.memory_info().rss)
                time.sleep(0.02)
            return time.perf_counter() - began, json.load(trial.stdout)["wall_s"], peak / 1e6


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
    os.environ["FEEDERFLEX_CACHE"] = str(scenario.with_name("empty"))
    began = time.perf_counter()
    alone = [feederflex.trial(scenario, days=1, overrides={"feeder.source": s}) for s in sources]
    seconds["one trial after another"] = time.perf_counter() - began
    same = sum(a["bill_total"] == b["bill_total"] for a, b in zip(rows, alone, strict=True))
    homes = SWEPT_FEEDERS * SWEPT_TIMES * 55
    note = f"{os.cpu_count()} cores; {same} of {len(rows)} bills are identical"
    show(f"a day of {homes:,} homes on {SWEPT_FEEDERS} feeders", seconds, note)
