"""An island's steps as the tables and totals of a run folder, under the usual names."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pyarrow as pa

from feederflex_physics.arrays import Booleans, Floats
from feederflex_physics.network import PHASES
from feederflex_physics.wall_clock import step_edges_s
from feederflex_protocols.journal import Event
from feederflex_sims.island.setup import IslandSetup
from feederflex_sims.plants.island import IslandStep
from feederflex_sims.results.block import Block
from feederflex_sims.results.folder import FORMAT
from feederflex_sims.results.ledger import Ledger

# Less than this is the tolerance of the power flow.
_NOTHING_KW = 1e-5
_ENERGIES = {
    "load_kwh": "load_kw",
    "pv_kwh": "pv_kw",
    "curtailed_kwh": "curtailed_kw",
    "demand_kwh": "demand_kw",
    "shed_kwh": "shed_kw",
    "battery_loss_kwh": "battery_loss_kw",
    "reactive_kvarh": "support_kvar",
}
# The usual figures that are zero by an island's nature: it is balanced, and trades with no grid.
_ZEROS = (
    *("import_kwh", "export_kwh", "peak_import_kw", "peak_export_kw"),
    *(
        "bill_total",
        "wear_total",
        "loss_cost",
        "stored_value",
        "total_cost",
        "unbalance_max_percent",
    ),
)
_NOT_MODELLED = "capacity_fade_kwh", "line_loading_max_percent", "transformer_loading_max_percent"


class IslandLedger(Ledger[IslandSetup]):
    """Its homes are converters and resistive loads."""

    energies = _ENERGIES

    def __init__(self, setup: IslandSetup) -> None:
        super().__init__(setup)
        self._island, self._minutes = setup.feeder.network, 60 * self._hours
        self._kinds = np.array(
            [each.kind for each in self._island.converters]
            + ["resistor"] * len(self._island.resistors)
        )
        self._highest: dict[str, Floats] = defaultdict(lambda: np.full(1, np.nan))
        self._lowest: dict[str, Floats] = defaultdict(lambda: np.full(1, np.nan))
        self._sums: dict[str, float] = defaultdict(float)

    def model(self) -> dict[str, Any]:
        return {"format": FORMAT, "island": asdict(self._island)}

    def forecasts(self) -> tuple[list[str], bool]:
        return [self._setup.scenario.agent.forecast], self._setup.scenario.agent.uses_future

    def sample(self) -> Block:
        island, none = self._island, np.zeros(len(self._kinds))
        node_pu = np.zeros(len(island.converters) + len(island.buses), dtype=complex)
        limited = np.zeros(len(island.converters), dtype=bool)
        step = IslandStep(node_pu, 0, limited, none.astype(complex), none, none, none, none, none)
        return self.block([step], np.zeros((1, len(none)), bool))

    def block(self, steps: Sequence[Any], in_fallback: Booleans) -> Block:
        island, kinds, count = self._island, self._kinds, len(self._island.converters)
        every = IslandStep._make(map(np.array, zip(*steps, strict=True)))
        drawn_kw, own_pu = every.drawn_kva.real, every.node_pu[:, island.household_node]
        drawn_kw = np.where(np.abs(drawn_kw) < _NOTHING_KW, 0.0, drawn_kw)
        current_kva = np.abs(island.currents(every.node_pu)[:, :count])
        absent = np.full((len(steps), len(island.resistors)), np.nan)
        pv_kw = np.where(kinds == "pv", 0.0 - drawn_kw, 0.0)
        unused_kw = every.sun_kw - pv_kw
        homes = {
            "load_kw": np.where(np.isin(kinds, ("load", "resistor")), drawn_kw, 0.0),
            "pv_kw": pv_kw,
            "curtailed_kw": np.where(unused_kw < _NOTHING_KW, 0.0, unused_kw),
            "battery_kw": np.where(kinds == "battery", drawn_kw, 0.0),
            "soc": np.where(kinds == "battery", every.soc, np.nan),
            "battery_loss_kw": every.battery_loss_kw,
            "support_kvar": np.abs(every.drawn_kva.imag),
            **{f"grid_{phase}_kw": drawn_kw / 3 for phase in PHASES},
            **{f"grid_{phase}_kvar": every.drawn_kva.imag / 3 for phase in PHASES},
            **{f"voltage_{phase}_pu": np.abs(own_pu) for phase in PHASES},
            "voltage_d_pu": own_pu.real,
            "voltage_q_pu": own_pu.imag,
            "current_a": np.hstack([current_kva * island.amps_per_kva, absent]),
            "demand_kw": every.demand_kw,
            "shed_kw": every.shed_kw,
            "limited": np.pad(every.limited, [(0, 0), (0, len(island.resistors))]),
        }
        voltage_pu, loading = np.abs(every.node_pu), current_kva / island.rating_kva
        loss_kw = island.loss_kw(every.node_pu)
        feeder = {
            "import_kw": np.zeros(len(steps)),
            "loss_kw": loss_kw.sum(axis=1),
            "filter_loss_kw": loss_kw[:, : 2 * count].sum(axis=1),
            "frequency_hz": np.asarray(every.frequency_hz, dtype=float),
            "voltage_max_pu": voltage_pu.max(axis=1),
            "voltage_min_pu": voltage_pu.min(axis=1),
            "converter_loading_percent": 100 * loading.max(axis=1),
            **{column: homes[column].sum(axis=1) for column in _ENERGIES.values()},
        }
        site = self._setup.feeder
        first_s = self._setup.start_s + site.step_s * self.steps
        times_s = step_edges_s(first_s, site.step_s, len(steps))[:-1]
        return Block(times_s, homes, in_fallback, feeder, voltage_pu, loading)

    def events(self, block: Block) -> Iterator[Event]:
        """What the plant's own protection did, and every step at which load went without."""
        for step, time_s in enumerate(block.times_s.tolist()):
            if not block.feeder["frequency_hz"][step]:
                yield Event(time_s, "island.dark", "", "no source could supply even the filters")
            elif shed_kw := block.feeder["shed_kw"][step]:
                yield Event(time_s, "load.shed", "", f"{shed_kw:.3g} kW")
            for k in np.flatnonzero(block.homes["limited"][step]):
                name = self._island.households[k]
                yield Event(time_s, "battery.limited", name, "it left its voltage reference")

    def add(self, block: Block) -> None:
        super().add(block)
        homes, feeder, minutes = block.homes, block.feeder, self._minutes
        watched = {"home": homes["voltage_a_pu"], "node": block.voltage_pu}
        for name, values in (watched | {n: homes[n] for n in ("soc", "current_a")}).items():
            self._highest[name] = np.fmax(self._highest[name], values.max(axis=0))
            self._lowest[name] = np.fmin(self._lowest[name], values.min(axis=0))
        sums = {
            "network_loss_kwh": feeder["loss_kw"].sum() * self._hours,
            "filter_loss_kwh": feeder["filter_loss_kw"].sum() * self._hours,
            "fallback_minutes": block.in_fallback.any(axis=1).sum() * minutes,
            "shed_minutes": np.count_nonzero(feeder["shed_kw"]) * minutes,
            "dark_minutes": (feeder["frequency_hz"] == 0).sum() * minutes,
            "limited_minutes": homes["limited"].any(axis=1).sum() * minutes,
        }
        for name, value in sums.items():
            self._sums[name] += value

    def figures(self) -> dict[str, float]:
        energies = {name: self._homes[name].sum() for name in _ENERGIES}
        lost_kwh = self._sums["network_loss_kwh"] + energies["battery_loss_kwh"]
        return {
            "island": True,
            **energies,
            **self._sums,
            "mean_loss_kw": lost_kwh / (self.steps * self._hours) if self.steps else math.nan,
            **dict.fromkeys(_ZEROS, 0.0),
            **dict.fromkeys(_NOT_MODELLED, math.nan),
            "self_sufficiency": 1.0,
            "voltage_max_pu": self._highest["node"].max(),
            "voltage_min_pu": self._lowest["node"].min(),
            "current_max_a": np.fmax.reduce(self._highest["current_a"]),
            "soc_max": np.fmax.reduce(self._highest["soc"]),
            "soc_min": np.fmin.reduce(self._lowest["soc"]),
            **self._limits.figures(),
        }

    def home_columns(self) -> dict[str, Any]:
        island = self._island
        extremes = {
            "voltage_max_pu": self._highest["home"],
            "voltage_min_pu": self._lowest["home"],
            "current_max_a": self._highest["current_a"],
            "soc_max": self._highest["soc"],
            "soc_min": self._lowest["soc"],
        }
        return {
            "kind": self._kinds.tolist(),
            "bus": [island.buses[k] for k in (*island.converter_bus, *island.resistor_bus)],
            **dict(sorted(self._homes.items())),
            **{name: pa.array(each, from_pandas=True) for name, each in extremes.items()},
        }
