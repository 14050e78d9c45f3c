"""Writes a log's run folder block by block, so that its length does not matter to the memory."""

import hashlib
import json
import logging
import math
import sqlite3
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from importlib.metadata import version
from itertools import chain
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa

from feederflex_coordinator.runtime.trial_log import LogReader
from feederflex_inputs import simbench
from feederflex_inputs.phrases import listed
from feederflex_physics.arrays import Floats
from feederflex_physics.errors import InputError
from feederflex_physics.wall_clock import HOUR_S
from feederflex_protocols.journal import Event
from feederflex_sims.deployment.exporting.accounts import Accounts
from feederflex_sims.deployment.exporting.feeder import feeder_columns
from feederflex_sims.deployment.exporting.homes import HomeReader, Measured
from feederflex_sims.deployment.exporting.periods import Periods
from feederflex_sims.deployment.exporting.source import (
    LoggedStreet,
    Stretch,
    find_files,
    read_stretches,
    simulated_setup,
)
from feederflex_sims.deployment.exporting.totals import plain
from feederflex_sims.deployment.on_file import on_file
from feederflex_sims.results.block import column_of, events_table, timestamps
from feederflex_sims.results.contents import MODEL, PERIODS
from feederflex_sims.results.folder import FORMAT, RunFolder, write_text
from feederflex_sims.results.recorder import BLOCK_ROWS, scenario_keys
from feederflex_sims.scenario.setup import Setup

_QUALITIES = pa.array(["unknown", "measured", "estimated"])
_log = logging.getLogger("feederflex")


def export_log(path: Path, out: Path, force: bool) -> dict[str, Any]:
    files, warnings = find_files(path), list[str]()
    try:
        with LogReader(files.log) as log:
            stretches = read_stretches(log, files, warnings)
            if (first := next(stretches, None)) is None:
                raise InputError(f"{files.log}: holds no whole step yet")
            export = _Export(log, simulated_setup(files), RunFolder(out, force), warnings)
            export.describe(first.street, finished=False)
            for stretch in chain([first], stretches):
                export.add(stretch)
            return export.finish(stretch.street)
    except (sqlite3.Error, msgspec.DecodeError) as error:
        raise InputError(f"{files.log}: {error}") from None


class _Export:
    def __init__(
        self, log: LogReader, setup: Setup | None, folder: RunFolder, warnings: list[str]
    ) -> None:
        self._log, self._setup, self._folder, self._warnings = log, setup, folder, warnings
        self._accounts, self._periods = Accounts(setup), Periods()
        self._phases = {hello.household: hello.phases for hello in log.members()}
        self._missing: set[str] = set()
        self._guessed: set[str] = set()
        self._counts: Counter[str] = Counter()
        self._steps, self._parts, self._began = 0, 0, time.perf_counter()
        self._has_batteries_on_file = True
        self._model = json.dumps(setup.model.to_json()) if setup else ""
        if setup:
            write_text(folder.path / MODEL, self._model)

    def add(self, stretch: Stretch) -> None:
        street = stretch.street
        if not street.on_file and self._setup:
            street = replace(street, on_file=on_file(self._setup))
        self._has_batteries_on_file &= street.on_file is not None
        reader = HomeReader(street, self._phases)
        self._phases |= street.phases
        for edges_s in _blocks(stretch):
            prices = _prices(street, edges_s)
            readings = self._log.readings(edges_s[0], edges_s[-1] + street.step_s)
            block = reader.measure(edges_s, readings, prices)
            block.columns["fade"] = self._accounts.fade(block, street.step_s / HOUR_S)
            listed_homes = len(street.phases)
            rows = {
                **feeder_columns(street, block),
                "buy_price": prices[0],
                "sell_price": prices[1],
                "homes": listed_homes + block.heard[:, listed_homes:].sum(axis=1),
                "homes_measured": block.measured.sum(axis=1),
                "homes_estimated": block.estimated.sum(axis=1),
                "homes_in_fallback": (block.fallback & block.heard).sum(axis=1),
                **self._periods.label(stretch, block),
            }
            self._periods.add(stretch, rows)
            self._accounts.add(street, block, prices)
            events = self._gaps(street, block) + self._log.events(edges_s[0], edges_s[-1])
            self._write(street, block, rows, events)
        self._guessed |= reader.guessed

    def finish(self, street: LoggedStreet) -> dict[str, Any]:
        if unseen := self._accounts.never_seen():
            self._warnings.append(
                f"these homes were never measured, and are unknown: {listed(unseen)}"
            )
        if self._guessed:
            names = listed(sorted(self._guessed))
            self._warnings.append(
                f"the log has no phases for these homes, so a is assumed: {names}"
            )
        for warning in self._warnings:
            _log.warning("warning: %s", warning)
        traffic, figures = self._log.traffic(), self._periods.whole.figures()
        stored_value, fade_kwh = self._accounts.battery_figures(self._has_batteries_on_file)
        costs = (
            self._periods.whole.sums[name] for name in ("bill_total", "wear_total", "loss_cost")
        )
        homes = self._setup.homes if self._setup else ()
        forecasts = sorted({home.household.forecast for home in homes} or {"persistence"})
        summary = {
            "scenario": street.name,
            "mode": "+".join(self._periods.modes),
            "forecasts": forecasts,
            "uses_future": forecasts != ["persistence"],
            "wall_s": time.perf_counter() - self._began,
            "steps": self._steps,
            **figures,
            "stored_value": plain(stored_value),
            "total_cost": plain(sum(costs) - stored_value),
            "capacity_fade_kwh": plain(fade_kwh),
            "messages": sum(count for count, _ in traffic.values()),
            "message_bytes": sum(size for _, size in traffic.values()),
            "events": dict(sorted(self._counts.items())),
            "conditions": {name: own.figures() for name, own in self._periods.conditions.items()},
        }
        self._folder.write_table("homes.parquet", self._accounts.table(traffic))
        self._folder.write_table(PERIODS, self._periods.table())
        self._folder.write_json("summary.json", summary)
        self.describe(street, finished=True)
        return summary

    def describe(self, street: LoggedStreet, finished: bool) -> None:
        setup = self._setup
        tables = scenario_keys(setup) if setup else {}
        limits = dict(zip(("voltage_min_pu", "voltage_max_pu"), street.limits_pu, strict=True))
        clock = {"step_s": int(street.step_s), "timezone": street.timezone}
        tables["time"], tables["feeder"] = (
            tables.get("time", {}) | clock,
            tables.get("feeder", {}) | limits,
        )
        inputs = {
            "feeder": hashlib.sha256(self._model.encode()).hexdigest() if setup else None,
            "simbench": simbench.sha256() if setup else None,
            "files": dict(setup.input_hashes) if setup else {},
        }
        description = {
            "format": FORMAT,
            "version": version("feederflex"),
            "finished": finished,
            "failure": None,
            "name": street.name,
            "launch": "log",
            "seed": setup.scenario.seed if setup else 0,
            "planned_steps": self._steps,
            "inputs": inputs,
            "warnings": self._warnings,
            "scenario": {"mode": street.mode} | tables,
        }
        self._folder.write_json("run.json", description)

    def _gaps(self, street: LoggedStreet, block: Measured) -> list[Event]:
        """Of the homes that take part. One that leaves the street within a gap gets no end."""
        events = []
        for k, name in enumerate(street.phases):
            missing = np.r_[name in self._missing, ~block.heard[:, k] & street.takes_part(name)]
            for step in np.flatnonzero(np.diff(missing)).tolist():
                kind = "gap.start" if missing[step + 1] else "gap.end"
                events.append(Event(float(block.edges_s[step]), kind, name, ""))
            (self._missing.add if missing[-1] else self._missing.discard)(name)
        return events

    def _write(
        self, street: LoggedStreet, block: Measured, rows: dict[str, Any], events: Sequence[Event]
    ) -> None:
        times_s, homes = block.edges_s[:-1], len(block.names)
        households = pa.table(
            {
                "time": timestamps(np.repeat(times_s, homes)),
                "household": pa.array(block.names, pa.string()).take(
                    np.tile(np.arange(homes), len(times_s))
                ),
                **{name: column_of(each.ravel()) for name, each in block.columns.items()},
                "fallback": (block.fallback & block.heard).ravel(),
                "quality": _QUALITIES.take((block.heard.astype(int) + block.estimated).ravel()),
            }
        )
        in_street = block.heard | (np.arange(homes) < len(street.phases))
        feeder = {name: column_of(np.ascontiguousarray(each)) for name, each in rows.items()}
        part = self._parts
        self._folder.write_part("households.parquet", part, households.filter(in_street.ravel()))
        self._folder.write_part(
            "feeder.parquet", part, pa.table({"time": timestamps(times_s), **feeder})
        )
        if events or not part:
            self._folder.write_part("events.parquet", part, events_table(events))
        self._counts.update(event.kind for event in events)
        self._steps, self._parts = self._steps + len(times_s), part + 1


def _blocks(stretch: Stretch) -> Iterator[Floats]:
    """The edges of each. They end on the hour, so that none cuts a 10-minute window."""
    step_s, start_s = stretch.street.step_s, stretch.start_s
    hours = max(BLOCK_ROWS * step_s // HOUR_S // max(len(stretch.street.phases), 10), 1)
    while start_s < stretch.end_s:
        end_s = min((start_s // HOUR_S + hours) * HOUR_S, stretch.end_s)
        yield np.arange(start_s, end_s + step_s / 2, step_s)
        start_s = end_s


def _prices(street: LoggedStreet, edges_s: Floats) -> Floats:
    """`(2, steps)`. Recorded prices of another time say nothing of this one."""
    tariff = street.on_file.tariff if street.on_file else None
    profiles = (tariff.buy_profile, tariff.sell_profile) if tariff else ()
    if not tariff or any(each and not each.covers(edges_s) for each in profiles):
        return np.full((2, len(edges_s) - 1), math.nan)
    return np.array(tariff.prices(edges_s))
