"""The European feeder with several times its homes, as one tree on one transformer.

The trunk is every cable that feeds ten homes or more. It and the transformer are made `times` as
strong, and all homes share them. Each branch off the trunk is laid `times` over, every cable at 80
to 120 % of its length. A home has the phase, PV and battery of the one that it stands for.
"""

from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomlkit

from feederflex_inputs.networks.feeders import read_feeder
from feederflex_physics.network import PHASES
from feederflex_sims.scenario.reading import read_document
from feederflex_sims.scenario.setup import Setup, load_setup

TRUNK_HOMES = 10
_IMPEDANCES = ("r_ohm_per_km", "x_ohm_per_km", "r0_ohm_per_km", "x0_ohm_per_km")


def write_feeder(folder: Path, times: int, seed: int = 0) -> None:
    """As CSV tables. The copies of the home `LOAD1` are `LOAD1-0`, `LOAD1-1` and so on."""
    model, rng = read_feeder("european-lv"), np.random.default_rng(seed)
    tables = model.net.tables
    (transformer,), lines = tables["trafo"].values(), list(tables["line"].values())
    parent = {line["to_bus"]: line["from_bus"] for line in lines}
    homes_below: Counter[int] = Counter()
    for home in model.places:
        bus = home.bus
        while bus is not None:
            homes_below[bus] += 1
            bus = parent.get(bus)

    def label(bus: int, copy: int) -> str:
        return f"b{bus}" if homes_below[bus] >= TRUNK_HOMES else f"b{bus}-{copy}"

    rows = defaultdict(list)
    for line in lines:
        in_trunk = homes_below[line["to_bus"]] >= TRUNK_HOMES
        strength = times if in_trunk else 1
        rows["lines"] += [
            {
                "from_bus": label(line["from_bus"], copy),
                "to_bus": label(line["to_bus"], copy),
                "length_m": 1000 * line["length_km"] * (1 if in_trunk else rng.uniform(0.8, 1.2)),
                "rating_a": 1000 * line["max_i_ka"] * strength,
                **{column: line[column] / strength for column in _IMPEDANCES},
            }
            for copy in range(times // strength)
        ]
    rows["homes"] = [
        {"name": f"{h.name}-{copy}", "bus": label(h.bus, copy), "phase": PHASES[h.phases[0]]}
        for copy in range(times)
        for h in model.places
    ]
    rows["supply"] = [
        {
            "bus": label(transformer["lv_bus"], 0),
            "voltage_v": 1000 * transformer["vn_lv_kv"],
            "transformer_kva": 1000 * transformer["sn_mva"] * times,
            **{column: transformer[column] for column in ("vk_percent", "vkr_percent")},
        }
    ]
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in rows.items():
        pd.DataFrame(table).to_csv(folder / f"{name}.csv", index=False)


def write_scenario(folder: Path, times: int, span: dict[str, Any]) -> Path:
    """`european-lv` on that feeder, with the keys `span` changed.

    Homes read the bundled loads weeks apart, and so many reach into the winter. Each home's load is
    therefore scaled to use the energy that its original does, and keeps its own shape.
    """
    write_feeder(folder / "feeder", times)
    tables, original = read_document("european-lv", span).tables, load_setup("european-lv", span)
    tables["feeder"]["source"] = "feeder"
    for key, part in (("pv", "inverter"), ("battery", "battery")):
        owners = [h.household for h in original.homes if getattr(h.household.installation, part)]
        tables[key]["homes"] = [f"{home.name}-{copy}" for copy in range(times) for home in owners]
    path = folder / "scenario.toml"
    path.write_text(tomlkit.dumps(tables), "utf-8")
    unscaled = load_setup(path, quiet=True)
    scales = np.tile(_mean_loads_kw(original), times) / _mean_loads_kw(unscaled)
    names = unscaled.feeder.network.households
    tables["homes"] = {
        n: {"load": {"scale": s}} for n, s in zip(names, scales.tolist(), strict=True)
    }
    path.write_text(tomlkit.dumps(tables), "utf-8")
    return path


def _mean_loads_kw(setup: Setup) -> np.ndarray:
    edges_s = setup.start_s + np.array([0, setup.steps * setup.feeder.step_s])
    return np.concatenate([home.recording.load_kw.means(edges_s) for home in setup.homes])
