"""Gathers a trial's steps into blocks, and keeps its totals and its run folder up to date."""

import hashlib
import json
import math
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from typing import Any

import numpy as np
import pyarrow as pa

from feederflex_inputs import simbench
from feederflex_protocols.journal import Event
from feederflex_sims.kinds import open_ledger
from feederflex_sims.launch.lockstep import Decisions
from feederflex_sims.plants.feeder import StepRecord
from feederflex_sims.plants.island import IslandStep
from feederflex_sims.results.block import (
    Block,
    events_table,
    feeder_table,
    households_table,
)
from feederflex_sims.results.contents import MODEL
from feederflex_sims.results.folder import FORMAT, RunFolder, write_text
from feederflex_sims.scenario.setup import BaseSetup

# Bounds both the memory held and what a killed run loses.
BLOCK_ROWS = 50_000


class Recorder:
    """Without a folder, it keeps only the totals."""

    def __init__(self, setup: BaseSetup, folder: RunFolder | None, launch: str) -> None:
        self._setup, self._folder = setup, folder
        self._began = time.perf_counter()
        self._ledger = open_ledger(setup)
        self._block_steps = max(1, BLOCK_ROWS // len(setup.homes))
        self._steps: list[StepRecord | IslandStep] = []
        self._in_fallback = bytearray()
        self._events: list[Event] = []
        self._counts: Counter[str] = Counter()
        # Of each home, and then of the head meter if there is one.
        self.traffic: Sequence[tuple[int, int]] = [(0, 0)] * len(setup.homes)
        if folder:
            model = json.dumps(self._ledger.model())
            write_text(folder.path / MODEL, model)
            self._run = _description(setup, launch, model)
            folder.write_json("run.json", self._run)
            self._write_empty_tables(folder)

    @property
    def block_is_full(self) -> bool:
        return len(self._steps) >= self._block_steps

    def add(self, record: StepRecord | IslandStep, decisions: Decisions) -> None:
        self._steps.append(record)
        self._in_fallback.extend(decisions.in_fallback)
        self._events += decisions.events

    def flush(self) -> None:
        if not (records := self._steps):
            return
        first_step, events = self._ledger.steps, self._events
        in_fallback = np.frombuffer(self._in_fallback, bool).reshape(len(records), -1)
        self._steps, self._in_fallback, self._events = [], bytearray(), []
        block = self._ledger.block(records, in_fallback)
        events += self._ledger.events(block)
        self._ledger.add(block)
        self._counts.update(event.kind for event in events)
        if self._folder:
            self._write(self._folder, first_step // self._block_steps, block, events)

    def add_late_events(self, events: Sequence[Event]) -> None:
        """Events that were not known when their steps were recorded."""
        self.flush()
        self._counts.update(event.kind for event in events)
        if self._folder and events:
            part = self._ledger.steps // self._block_steps + 1
            self._folder.write_part("events.parquet", part, events_table(events))
        if self._folder and self._ledger.steps:
            self._folder.write_table("homes.parquet", self._homes_table())

    @contextmanager
    def closing(self) -> Iterator[dict[str, Any]]:
        """However the run within it ends, the folder says how. Yields the summary, to be filled."""
        summary: dict[str, Any] = {}
        try:
            yield summary
        except BaseException as error:
            interrupted = isinstance(error, KeyboardInterrupt)
            self.close("interrupted" if interrupted else str(error) or repr(error))
            raise
        summary |= self.close(None)

    def close(self, failure: str | None) -> dict[str, Any]:
        """Write what is left, mark the run as finished or say why not, and return the summary."""
        self.flush()
        summary = self._summary()
        if self._folder:
            self._folder.write_json("summary.json", summary)
            self._folder.write_json(
                "run.json", self._run | {"finished": not failure, "failure": failure}
            )
        return summary

    def _summary(self) -> dict[str, Any]:
        """A figure that has no value, as before the first step, is `None`."""
        setup = self._setup
        forecasts, uses_future = self._ledger.forecasts()
        return {
            "scenario": setup.name,
            "mode": setup.scenario.mode,
            "forecasts": forecasts,
            "uses_future": uses_future,
            "wall_s": time.perf_counter() - self._began,
            "steps": self._ledger.steps,
            **{name: _plain(figure) for name, figure in self._ledger.figures().items()},
            "messages": sum(messages for messages, _ in self.traffic),
            "message_bytes": sum(size for _, size in self.traffic),
            "events": dict(sorted(self._counts.items())),
        }

    def _homes_table(self) -> pa.Table:
        messages, sizes = zip(*self.traffic[: len(self._setup.homes)], strict=True)
        columns = self._ledger.home_columns() | {"messages": messages, "message_bytes": sizes}
        return pa.table({"household": self._setup.feeder.network.households, **columns})

    def _write(self, folder: RunFolder, part: int, block: Block, events: Sequence[Event]) -> None:
        names = self._setup.feeder.network.households
        folder.write_part("households.parquet", part, households_table(block, names))
        folder.write_part("feeder.parquet", part, feeder_table(block))
        if events:
            folder.write_part("events.parquet", part, events_table(events))
        folder.write_table("homes.parquet", self._homes_table())
        folder.write_json("summary.json", self._summary())

    def _write_empty_tables(self, folder: RunFolder) -> None:
        """Parts with columns and no rows, which the first block replaces."""
        network, sample = self._setup.feeder.network, self._ledger.sample()
        folder.write_part("households.parquet", 0, households_table(sample, network.households)[:0])
        folder.write_part("feeder.parquet", 0, feeder_table(sample)[:0])
        folder.write_part("events.parquet", 0, events_table([]))
        folder.write_json("summary.json", self._summary())


def _plain(figure: float) -> float | None:
    return figure if figure is True else float(figure) if math.isfinite(figure) else None


def scenario_keys(setup: BaseSetup) -> dict[str, Any]:
    """Those with no value are left out, but for one that release 0.1.0 always wrote."""
    tables = setup.scenario.model_dump(mode="json", exclude_none=True)
    if "feeder" in tables:
        tables["load"].setdefault("annual_kwh", None)
    return tables


def _description(setup: BaseSetup, launch: str, model: str) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "version": version("feederflex"),
        "finished": False,
        "failure": None,
        "name": setup.name,
        "launch": launch,
        "seed": setup.scenario.seed,
        "planned_steps": setup.steps,
        "inputs": {
            "feeder": hashlib.sha256(model.encode()).hexdigest(),
            "simbench": simbench.sha256(),
            "files": dict(setup.input_hashes),
        },
        "warnings": list(setup.warnings),
        "scenario": scenario_keys(setup),
    }
