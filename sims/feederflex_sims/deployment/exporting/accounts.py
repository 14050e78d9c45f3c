"""Each home's own totals over a log, whichever streets it was part of."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from feederflex_coordinator.runtime.feeder_file import BatteryOnFile
from feederflex_physics.arrays import Floats
from feederflex_physics.network import PHASES
from feederflex_physics.tariff import stored_energy_value
from feederflex_physics.wall_clock import HOUR_S
from feederflex_sims.deployment.exporting.homes import Measured
from feederflex_sims.deployment.exporting.source import LoggedStreet
from feederflex_sims.deployment.exporting.totals import ENERGIES, Totals
from feederflex_sims.scenario.setup import Setup

_FIGURES = (
    *ENERGIES,
    *("bill", "wear", "fade", "fallback_minutes", "outside_minutes", "measured_minutes"),
    "estimated_minutes",
)


class Accounts:
    """Only a simulated `setup` has the ageing maps from which a battery's fade follows."""

    def __init__(self, setup: Setup | None) -> None:
        self._simulated = {home.household.name: home for home in setup.homes} if setup else {}
        self._totals: dict[str, Totals] = defaultdict(Totals)
        self._about: dict[str, dict[str, Any]] = {}
        self._batteries: dict[str, BatteryOnFile] = {}
        self._lowest_prices = np.full(2, np.nan)

    def fade(self, block: Measured, hours: float) -> Floats:
        """`(steps, homes)`: the share of capacity lost, from the map at the middle of the step."""
        columns = block.columns
        fade = np.where(block.heard & np.isnan(columns["soc"]), 0.0, np.nan)
        for k, name in enumerate(block.names):
            if (home := self._simulated.get(name)) and home.storage and home.ageing:
                capacity_kwh, kw = home.storage.battery.capacity_kwh, columns["battery_kw"][:, k]
                stored_kwh = (kw - columns["battery_loss_kw"][:, k]) * hours
                middle = columns["soc"][:, k] - stored_kwh / capacity_kwh / 2
                if (known := ~np.isnan(middle)).any():
                    rate = home.ageing.fade_per_hour(kw[known] / capacity_kwh, middle[known])
                    fade[known, k] = hours * rate
        return fade

    def add(self, street: LoggedStreet, block: Measured, prices: Floats) -> None:
        hours, columns, (low_pu, high_pu) = street.step_s / HOUR_S, block.columns, street.limits_pu
        grid_kw = block.power_kva.real.sum(axis=-1)
        columns = columns | {
            "homes_import_kw": grid_kw.clip(0),
            "homes_export_kw": (-grid_kw).clip(0),
        }
        outside = ((block.voltage_pu < low_pu) | (block.voltage_pu > high_pu)).any(axis=-1)
        sums = {total: columns[column] * hours for total, column in ENERGIES.items()}
        sums |= {name: columns[name] for name in ("bill", "wear", "fade")}
        sums["stored_kwh"] = (columns["battery_kw"] - columns["battery_loss_kw"]) * hours
        in_street = np.arange(len(block.names)) < len(street.phases)
        for name, during in {
            "fallback_minutes": np.where(block.heard, block.fallback, np.nan),
            "outside_minutes": np.where(block.measured, outside, np.nan),
            "measured_minutes": block.measured,
            "estimated_minutes": block.estimated,
            "minutes": block.heard | in_street,
        }.items():
            sums[name] = during * 60 * hours
        for k, name in enumerate(block.names):
            peaks = {"highest": block.voltage_pu[:, k], "lowest": -block.voltage_pu[:, k]}
            self._totals[name].add({total: each[:, k] for total, each in sums.items()}, peaks)
            if name in street.phases or name not in self._about:
                seen = np.flatnonzero(block.connected[:, k].any(axis=0)).tolist()
                self._about[name] = _about(street, name, street.phases.get(name) or tuple(seen))
        self._batteries |= street.on_file.batteries if street.on_file else {}
        lowest = np.fmin.reduce(prices, axis=1)
        self._lowest_prices = np.fmin(self._lowest_prices, lowest)

    def never_seen(self) -> list[str]:
        return [name for name, own in self._totals.items() if not own.sums["measured_minutes"]]

    def battery_figures(self, known: bool) -> tuple[float, float]:
        """The worth of the energy that the batteries gained, and the capacity that they lost.

        The batteries are `known` if they were on file.
        """
        value = fade_kwh = 0.0 if known else math.nan
        for name, battery in self._batteries.items():
            if not math.isnan(stored_kwh := self._totals[name].sums["stored_kwh"]):
                value += stored_kwh * stored_energy_value(battery.efficiency, *self._lowest_prices)
                fade_kwh += self._totals[name].sums["fade"] * battery.capacity_kwh
        return value, fade_kwh

    def table(self, traffic: Mapping[str, tuple[int, int]]) -> pa.Table:
        rows = [
            {
                "household": name,
                **self._about[name],
                **{figure: own.sums[figure] for figure in _FIGURES},
                "coverage": own.sums["measured_minutes"] / (own.sums["minutes"] or math.nan),
                "voltage_max_pu": own.peaks["highest"],
                "voltage_min_pu": -own.peaks["lowest"],
                **dict(zip(("messages", "message_bytes"), traffic.get(name, (0, 0)), strict=True)),
            }
            for name, own in self._totals.items()
        ]
        return pa.table({k: pa.array([row[k] for row in rows], from_pandas=True) for k in rows[0]})


def _about(street: LoggedStreet, name: str, phases: tuple[int, ...]) -> dict[str, Any]:
    letters = "".join(PHASES[phase] for phase in phases)
    pv_kva = battery_kwh = math.nan
    if (on_file := street.on_file) and name in street.phases:
        battery = on_file.batteries.get(name)
        pv_kva, battery_kwh = (
            on_file.pv_kva.get(name, 0.0),
            battery.capacity_kwh if battery else 0.0,
        )
    return {
        "phases": letters,
        "believed_phases": letters,
        "participant": street.takes_part(name),
        "pv_kva": pv_kva,
        "battery_kwh": battery_kwh,
    }
