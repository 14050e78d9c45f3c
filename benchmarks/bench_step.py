"""A whole step of `distributed` over the European month, against OpenDSS's power flow alone.

Ours has the agents, the coordinator, the plant and the run folder. After each simulated day,
OpenDSS sets its 55 loads and solves as many times. It needs fewer iterations when loads hardly
change, so it is timed twice: with that day's own load less PV, and with new random loads.
"""

import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np

from benchmarks.european_models import opendss
from benchmarks.timing import show
from feederflex_physics.wall_clock import step_edges_s
from feederflex_sims.scenario.setup import load_setup
from feederflex_sims.trial import run_trial

MONTH = {"time.start": "2016-06-01", "time.days": 30}
DAY_STEPS = 1440


def main() -> None:
    setup, bare = (
        load_setup("european-lv", MONTH | each) for each in ({}, {"battery.homes": "none"})
    )
    solve, _ = opendss(bare.model.net, bare.feeder.network)
    rng, seconds = np.random.default_rng(0), Counter()
    random_kva = rng.uniform(-3, 3, (DAY_STEPS, 55)) + 1j * rng.uniform(0, 1, (DAY_STEPS, 55))

    def after_step(done: int, _: int) -> None:
        if done % DAY_STEPS:
            return
        paused = time.perf_counter()
        edges_s = step_edges_s(setup.start_s + 60 * (done - DAY_STEPS), 60, DAY_STEPS)
        own_kva = np.column_stack(
            [home.load_kva(edges_s) - home.recording.pv_kw.means(edges_s) for home in setup.homes]
        )
        for loads, day_kva in ("random", random_kva), ("the same", own_kva):
            began = time.perf_counter()
            for power_kva in day_kva:
                solve(power_kva)
            seconds[f"OpenDSS with {loads} loads"] += time.perf_counter() - began
        seconds["feederflex"] -= time.perf_counter() - paused

    with tempfile.TemporaryDirectory() as folder:
        seconds["feederflex"] = -time.perf_counter()
        summary = run_trial(setup, out=Path(folder), progress=after_step)
        seconds["feederflex"] += time.perf_counter()
    per_step = {name: each / setup.steps for name, each in seconds.items()}
    show("a step", per_step, f"{summary['messages'] / setup.steps:.0f} messages a step")
