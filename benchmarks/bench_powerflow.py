"""One step of the European feeder, with 55 new loads each step."""

from functools import partial

import numpy as np

from benchmarks.european_models import Stepper, opendss, power_grid_model
from benchmarks.timing import race, show
from feederflex_physics.powerflow import PowerFlow
from feederflex_sims.scenario.setup import load_setup

STEPS = 300


def main() -> None:
    setup = load_setup("european-lv", {"battery.homes": "none"})
    network, rng = setup.feeder.network, np.random.default_rng(0)
    powers_kva = list(rng.uniform(-3, 3, (STEPS, 55)) + 1j * rng.uniform(0, 1, (STEPS, 55)))
    flow = PowerFlow(network)
    others = {
        "OpenDSS": opendss(setup.model.net, network),
        "power-grid-model": power_grid_model(setup.model.net, network),
    }

    def run(step: Stepper) -> None:
        for power_kva in powers_kva:
            step(power_kva)

    steppers = {"feederflex": flow.solve} | {name: step for name, (step, _) in others.items()}
    seconds = race({name: partial(run, step) for name, step in steppers.items()}, STEPS)
    ours_pu = np.abs(flow.solve(powers_kva[-1]))
    worst_pu = max(np.abs(read() - ours_pu).max() for _, read in others.values())
    show("a step", seconds, f"voltages agree to {worst_pu:.0e} pu")
