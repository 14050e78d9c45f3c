"""Small islands with the paper's converters."""

import numpy as np

from feederflex_physics.island.cell import Pack
from feederflex_physics.island.network import Converter, Filter, Island, Line, Resistor

FILTER = Filter(0.15, 3.8e-3, 680e-6, 0.05, 300e-6)
PACK = Pack(215 * 130, 100.0, 0.2, 1.0)


def random_island(seed, buses=5):
    """A tree and one more line, with two batteries, PV, a constant-power load and resistors."""
    random = np.random.default_rng(seed)
    ends = [*((int(random.integers(k)), k) for k in range(1, buses)), (0, buses - 1)]
    lines = [Line(*pair, random.uniform(0.01, 0.08), random.uniform(1e-5, 2e-4)) for pair in ends]
    converters = [
        Converter(f"{kind}{k}", kind, int(random.integers(buses)), 150.0, FILTER, pack)
        for k, (kind, pack) in enumerate([*[("battery", PACK)] * 2, ("pv", None), ("load", None)])
    ]
    resistors = [Resistor(f"heater{bus}", bus) for bus in range(1, buses)]
    names = tuple(map(str, range(buses)))
    return Island(415.0, 50.0, names, tuple(lines), tuple(converters), tuple(resistors))
