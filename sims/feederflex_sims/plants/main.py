"""Starts the simulated plant from its files."""

import asyncio
import contextlib
import json
import logging
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, ClassVar

from threadpoolctl import threadpool_limits

from feederflex_protocols.files.records import read_data
from feederflex_protocols.service.config import checked_speed, read_config
from feederflex_protocols.service.key_ring import read_allowed, read_keys, watch_allowed
from feederflex_protocols.service.running import log_as_json, run_loop
from feederflex_protocols.service.state_folder import holding, publish_status
from feederflex_sims.fault_injection.plan import plan_faults
from feederflex_sims.pace import LONG_S, duration_text
from feederflex_sims.plants.config import PlantConfig
from feederflex_sims.plants.live import LivePlant
from feederflex_sims.results.folder import RunFolder
from feederflex_sims.results.recorder import Recorder
from feederflex_sims.scenario.bundle import Bundle
from feederflex_sims.scenario.setup import Setup, load_setup


@dataclass(frozen=True)
class ScenarioRecord:
    """The whole scenario: its tables as JSON, and the files that they name."""

    KIND: ClassVar[str] = "scenario"
    tables: str
    bundle: Bundle

    def load(self, overrides: dict[str, Any] | None = None) -> Setup:
        with self.bundle.unpacked(json.loads(self.tables)) as (source, tables):
            return load_setup(source, tables | (overrides or {}))


def run_plant(path: Path, speed: float | None, out: Path | None, force: bool) -> dict[str, Any]:
    """Plays the scenario once. Returns the summary, with the run folder as `out`."""
    speed, config = checked_speed(speed), read_config(path, PlantConfig)
    setup = read_data(config.data, ScenarioRecord).load()
    out = out or config.state / "runs" / f"{datetime.now():%Y%m%d-%H%M%S-%f}"[:-3]
    log_as_json()
    with holding(config), threadpool_limits(1), contextlib.suppress(KeyboardInterrupt):
        run_loop(_serve(config, setup, speed or config.speed, out, force))
    summary = out / "summary.json"
    return {"out": str(out), **(json.loads(summary.read_bytes()) if summary.exists() else {})}


async def _serve(config: PlantConfig, setup: Setup, speed: float, out: Path, force: bool) -> None:
    keys, allowed = read_keys(config.secret_key), read_allowed(config.allowed)
    plant = LivePlant(setup, plan_faults(setup), config.listen, keys, speed)
    with contextlib.closing(plant.server):
        plant.server.allow(allowed)
        recorder = Recorder(setup, RunFolder(out, force), "plant")
        if (length_s := setup.steps * setup.feeder.step_s / speed) > LONG_S:
            detail = f"the scenario will take about {duration_text(length_s)}"
            logging.getLogger(__name__).warning("plant.long_run", extra={"detail": detail})
        with recorder.closing():
            async with (
                plant.serving_sunspec(config.sunspec_port),
                plant.serving_mqtt(config.mqtt),
                asyncio.TaskGroup() as tasks,
            ):
                chores = (
                    plant.listen(),
                    watch_allowed(config.allowed, plant.server.allow),
                    publish_status(config, plant.status, setup.feeder.step_s / speed),
                )
                running = [tasks.create_task(chore) for chore in chores]
                await plant.play(recorder, lambda _: None)
                for task in running:
                    task.cancel()
