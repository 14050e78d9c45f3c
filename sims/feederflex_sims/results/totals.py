"""The running totals of a trial on a feeder, for each home and for the whole."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from feederflex_agents.forecasts import USES_FUTURE
from feederflex_physics.arrays import Booleans
from feederflex_physics.network import PHASES
from feederflex_physics.tariff import stored_energy_value
from feederflex_protocols.modes import find_mode
from feederflex_sims.plants.feeder import StepRecord
from feederflex_sims.plants.home import HOME_COLUMNS
from feederflex_sims.results.as_run import AS_RUN, as_run
from feederflex_sims.results.block import Block, make_block
from feederflex_sims.results.ledger import Ledger
from feederflex_sims.scenario.setup import Setup

_ENERGIES = {
    "load_kwh": "load_kw",
    "pv_kwh": "pv_kw",
    "curtailed_kwh": "curtailed_kw",
    "battery_loss_kwh": "battery_loss_kw",
    "reactive_kvarh": "support_kvar",
}
# Each is the highest value of a feeder column, times a sign.
_PEAKS = {
    "peak_import_kw": ("import_kw", 1),
    "peak_export_kw": ("import_kw", -1),
    "unbalance_max_percent": ("unbalance_max_percent", 1),
    "line_loading_max_percent": ("line_loading_percent", 1),
    "transformer_loading_max_percent": ("transformer_loading_percent", 1),
}


class FeederLedger(Ledger[Setup]):
    energies = _ENERGIES

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._highest_pu = np.full(setup.network.ports, -np.inf)
        self._lowest_pu = np.full(setup.network.ports, np.inf)
        self._peaks = dict.fromkeys(_PEAKS, 0.0)
        self._loss_kwh = self._loss_cost = self._fallback_minutes = 0.0
        self._stored_kwh = np.zeros(len(setup.homes))
        self._lowest_prices = np.full(2, np.inf)
        self._tap_operations = 0.0

    def model(self) -> dict[str, Any]:
        taken = {home.household.name: as_run(home) for home in self._setup.homes}
        return self._setup.model.to_json() | {AS_RUN: taken}

    def forecasts(self) -> tuple[list[str], bool]:
        """The names of those in use, and whether any reads the future."""
        used = find_mode(self._setup.scenario.mode).forecasts
        names = {home.household.forecast for home in self._setup.homes if used and home.participant}
        return sorted(names), any(n in USES_FUTURE or self._setup.history_is_future for n in names)

    def sample(self) -> Block:
        """A block with every column, for tables that have no rows yet."""
        network, homes = self._setup.network, len(self._setup.homes)
        no_load = np.zeros(network.ports, dtype=complex)
        record = StepRecord(np.zeros(homes * len(HOME_COLUMNS)), no_load, network.voltage_pu.offset)
        return self.block([record], np.zeros((1, homes), bool))

    def block(self, steps: Sequence[Any], in_fallback: Booleans) -> Block:
        """From the plant's records of the steps that follow those added so far."""
        return make_block(self._setup, self.steps, steps, in_fallback)

    def add(self, block: Block) -> None:
        super().add(block)
        homes, hours = block.homes, self._hours
        grid_kw = homes["load_kw"] - homes["pv_kw"] + homes["battery_kw"]
        self._homes["import_kwh"] += np.maximum(grid_kw, 0).sum(axis=0) * hours
        self._homes["export_kwh"] += np.maximum(-grid_kw, 0).sum(axis=0) * hours
        for column in ("bill", "wear", "fade"):
            self._homes[column] += homes[column].sum(axis=0)
        self._highest_pu = np.maximum(self._highest_pu, block.voltage_pu.max(axis=0))
        self._lowest_pu = np.minimum(self._lowest_pu, block.voltage_pu.min(axis=0))
        for peak, (column, sign) in _PEAKS.items():
            # An unbalance that does not apply is NaN, and stays so.
            self._peaks[peak] = (sign * block.feeder[column]).max(initial=self._peaks[peak])
        self._loss_kwh += block.feeder["loss_kw"].sum() * hours
        # At a negative price, heating the cables must not count as a gain.
        self._loss_cost += block.feeder["loss_kw"] @ block.feeder["buy_price"].clip(0) * hours
        self._fallback_minutes += block.in_fallback.any(axis=1).sum() * self._minutes
        self._stored_kwh += (homes["battery_kw"] - homes["battery_loss_kw"]).sum(axis=0) * hours
        self._tap_operations += np.sum(block.feeder.get("tap_operations", 0))
        prices = [block.feeder[name].min() for name in ("buy_price", "sell_price")]
        self._lowest_prices = np.minimum(self._lowest_prices, prices)

    def figures(self) -> dict[str, float]:
        sums = {name: self._homes[name].sum() for name in (*_ENERGIES, "import_kwh", "export_kwh")}
        storages = [home.storage for home in self._setup.homes]
        capacities_kwh = [each.battery.capacity_kwh if each else 0.0 for each in storages]
        load_kwh = sums["load_kwh"]
        costs = {
            "bill_total": self._homes["bill"].sum(),
            "wear_total": self._homes["wear"].sum(),
            "loss_cost": self._loss_cost,
        }
        return {
            **sums,
            "network_loss_kwh": self._loss_kwh,
            **costs,
            "stored_value": (stored_value := self._stored_value()),
            "total_cost": sum(costs.values()) - stored_value,
            "capacity_fade_kwh": self._homes["fade"] @ capacities_kwh,
            "self_sufficiency": max(0, 1 - sums["import_kwh"] / load_kwh) if load_kwh else math.nan,
            "voltage_max_pu": self._highest_pu.max(),
            "voltage_min_pu": self._lowest_pu.min(),
            **self._limits.figures(),
            **self._peaks,
            "fallback_minutes": self._fallback_minutes,
            **({"tap_operations": self._tap_operations} if self._setup.tap_changer else {}),
        }

    def _stored_value(self) -> float:
        """Without this, a mode would gain by ending a short run with empty batteries."""
        batteries = (home.household.installation.battery for home in self._setup.homes)
        return sum(
            gained_kwh * stored_energy_value(battery.efficiency, *self._lowest_prices)
            for battery, gained_kwh in zip(batteries, self._stored_kwh.tolist(), strict=True)
            if battery and gained_kwh
        )

    def home_columns(self) -> dict[str, Any]:
        starts = [ports.start for ports in self._setup.network.ports_of.values()]
        homes = [home.household.installation for home in self._setup.homes]
        on_file = [home.as_on_file.installation for home in self._setup.homes]
        return {
            "phases": ["".join(PHASES[p] for p in each.phases) for each in homes],
            "believed_phases": ["".join(PHASES[p] for p in each.phases) for each in on_file],
            **{
                f"{device}_phases": ["".join(PHASES[p] for p in h.phases_of(device)) for h in homes]
                for device in ("load", "pv", "battery")
            },
            "participant": [home.participant for home in self._setup.homes],
            "pv_kva": [each.pv_kva for each in homes],
            "battery_kwh": [each.battery.capacity_kwh if each.battery else 0.0 for each in homes],
            **dict(sorted(self._homes.items())),
            "voltage_max_pu": np.maximum.reduceat(self._highest_pu, starts),
            "voltage_min_pu": np.minimum.reduceat(self._lowest_pu, starts),
        }
